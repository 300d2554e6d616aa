"""One batch over several processes or machines. Start it once for each:

python docs/examples/distributed.py 127.0.0.1:8476 2 0 &
python docs/examples/distributed.py 127.0.0.1:8476 2 1
"""

import argparse

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxvcg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("coordinator", help="host:port of process 0")
parser.add_argument("processes", type=int)
parser.add_argument("rank", type=int)
parser.add_argument("--save", help="a .npy file for the points, written by process 0")
choice = parser.parse_args()

jax.config.update("jax_enable_x64", True)
jax.distributed.initialize(
    choice.coordinator, choice.processes, choice.rank, coordinator_bind_address=choice.coordinator
)

# Every process draws the same starts and keeps its own rows. Their count must divide among the devices.
problem = jaxvcg.problems.get("SP1")
everyone = np.asarray(problem.starts(500 * jax.device_count()))
by_rows = NamedSharding(Mesh(np.array(jax.devices()), ("starts",)), PartitionSpec("starts"))
starts = jax.make_array_from_callback(everyone.shape, by_rows, lambda index: everyone[index])

solution = jaxvcg.solve_batch(problem.objective, starts)  # sharded as the starts are

solution = multihost_utils.process_allgather(solution, tiled=True)
if choice.rank == 0:
    print(solution)
    if choice.save:
        np.save(choice.save, solution.x)
