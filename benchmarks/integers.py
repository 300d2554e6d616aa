"""Integer models: a default front beside an exact one and pymoo's mixed-variable algorithm."""

import argparse
import functools
import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import RankAndCrowding
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer
from pymoo.optimize import minimize
from scipy.optimize import LinearConstraint, milp

import jaxvcg
from benchmarks.common import hypervolume_ratio, print_machine, table
from benchmarks.sparse import timed


class Model(NamedTuple):
    objective: Callable[[Any], Any]  # of NumPy or JAX arrays
    rows: LinearConstraint
    most: int  # of each variable
    exact: Callable[[], np.ndarray]


def _selection(costs: np.ndarray, rows: LinearConstraint) -> Model:
    """A linear model of flags with whole costs. Its exact front comes from an epsilon-constraint loop."""

    def sweep() -> np.ndarray:
        lexicographic, points = costs[0] + costs[1] / (costs[1].sum() + 1), [np.full(2, np.inf)]
        while True:
            cap, no_gap = LinearConstraint(costs[1], ub=points[-1][1] - 1), {"mip_rel_gap": 0}
            x = milp(lexicographic, constraints=[rows, cap], integrality=1, bounds=(0, 1), options=no_gap).x
            if x is None:
                return moocore.filter_dominated(np.array(points[1:]))
            points.append(costs @ x.round())

    return Model(lambda x: costs @ x, rows, 1, sweep)


def cover() -> Model:
    """Choose among 30 stations so that each of 40 districts has two in reach: money against upkeep."""
    rng = np.random.default_rng(0)
    return _selection(rng.integers(5, 60, (2, 30)), LinearConstraint(rng.random((40, 30)) < 0.25, lb=2))


def partition(path: Path) -> Model:
    """Set partitioning in two objectives, from a file of vOptLib, such as sppnw42."""
    numbers = map(int, path.read_text().split())
    covers = np.zeros((next(numbers), next(numbers)))
    costs = np.zeros((2, covers.shape[1]))
    for column in range(covers.shape[1]):
        costs[:, column] = next(numbers), next(numbers)
        covers[[row - 1 for row in itertools.islice(numbers, next(numbers))], column] = 1
    return _selection(costs, LinearConstraint(covers, 1, 1))


def staffing() -> Model:
    """Share exactly 24 people among 7 desks: two kinds of waiting time."""
    loads = np.random.default_rng(1).uniform(1, 9, (2, 7)) ** 2
    objective = lambda x: (1 / (x + 0.5)) @ loads.T

    def enumeration() -> np.ndarray:
        dividers = np.array(list(itertools.combinations(range(30), 6)))
        return moocore.filter_dominated(objective(np.diff(dividers, prepend=-1, append=30) - 1))

    return Model(objective, LinearConstraint(np.ones((1, 7)), 24, 24), 24, enumeration)


def exact(model: Model) -> np.ndarray:
    return model.exact()


def ours(model: Model) -> np.ndarray:
    bounds = [(0, model.most)] * model.rows.A.shape[1]
    return jaxvcg.pareto_front(model.objective, bounds=bounds, integrality=True, constraints=model.rows).f


def evolution(model: Model) -> np.ndarray:
    """100 individuals and 50 generations."""
    variables = {f"x{i}": Integer(bounds=(0, model.most)) for i in range(model.rows.A.shape[1])}

    class Problem(ElementwiseProblem):
        def _evaluate(self, named: dict[str, int], out: dict[str, Any]) -> None:
            x = np.array([named[name] for name in variables], float)
            out["F"], out["G"] = model.objective(x), np.maximum(-np.minimum(*model.rows.residual(x)), 0).sum()

    algorithm = MixedVariableGA(pop_size=100, survival=RankAndCrowding())
    return minimize(Problem(vars=variables, n_obj=2, n_ieq_constr=1), algorithm, ("n_gen", 50), seed=0).F


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--partition", type=Path, help="solve this file of vOptLib instead, without pymoo")
    path = parser.parse_args().partition
    jax.config.update("jax_enable_x64", True)
    print_machine()
    models = {path.stem: partition(path)} if path else {"Cover": cover(), "Staffing": staffing()}
    rows = []
    for name, model in models.items():
        fronts = []
        for side in [exact, ours] if path else [exact, ours, evolution]:
            began = time.process_time()
            f, seconds = timed(functools.partial(side, model))
            fronts.append(f)
            found = np.isclose(f[:, None], fronts[0]).all(axis=2).any(axis=0).sum()
            volume = f"{hypervolume_ratio(f, fronts[0]):.3f}"
            rows.append([name, side.__name__, found, seconds, time.process_time() - began, volume])
    print(table(["Model", "Method", "Points of the exact front", "s", "CPU s", "Hypervolume"], rows))


if __name__ == "__main__":
    main()
