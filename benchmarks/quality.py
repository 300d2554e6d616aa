"""The default settings on the paper's 40 instances and on ill-conditioned quadratics, judged from outside."""

import warnings
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

import jaxvcg
from benchmarks.common import geometric_mean, is_critical, print_machine, table
from jaxvcg import Options, problems

STARTS = 100


def _instances(dtype: type, cancel: float, vanish: float) -> list[Any]:
    converged = false = worse = 0
    medians = []
    for problem in tqdm(list(map(problems.get, problems.PAPER)), leave=False):
        with jax.enable_x64(dtype is np.float64):
            solution = jax.device_get(jaxvcg.solve_batch(problem.objective, problem.starts(STARTS)))
        critical = is_critical(problem.objective, solution.x.astype(float), cancel, vanish)
        converged += solution.converged.sum()
        false += np.sum(solution.converged & ~critical)
        worse += np.any(solution.f > solution.f_start, axis=1).sum()
        medians.append(np.median(solution.n_eval))
    return [dtype.__name__, f"{converged}/{STARTS * len(medians)}", false, worse, geometric_mean(medians)]


def _ill_conditioned(label: str, **keywords: Any) -> list[Any]:
    rng = np.random.default_rng(0)
    bases = np.linalg.qr(rng.normal(size=(2, 100, 100)))[0]
    (a, b), (p, q) = bases * np.geomspace(1, 1e4, 100) @ bases.mT, rng.normal(size=(2, 100))
    objective = lambda x: ((x - p) @ a @ (x - p), (x - q) @ b @ (x - q))
    solution = jaxvcg.solve_batch(objective, rng.normal(0, 3, (STARTS, 100)), **keywords)
    return [label, f"{solution.converged.sum()}/{STARTS}", np.median(solution.n_eval)]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jaxvcg.ConvergenceWarning)  # failures are counted
    print_machine()
    rows = [
        _instances(np.float64, cancel=1e-4, vanish=1e-6),
        _instances(np.float32, cancel=1e-2, vanish=2e-3),
    ]
    print(table(["dtype", "converged", "falsely", "worse than the start", "evaluations"], rows))
    rows = [
        _ill_conditioned("default"),
        _ill_conditioned("no metric", options=Options(metric="none")),
        _ill_conditioned("no metric, Remark 3.3's reset", options=Options(metric="none", reset=True)),
        _ill_conditioned("no metric, steepest descent", method="sd", options=Options(metric="none")),
    ]
    print(table(["n = 100, condition 1e4", "converged", "median evaluations"], rows))


if __name__ == "__main__":
    main()
