"""Multi-objective optimisation in JAX.

Write the objectives as one function `F(x)`, and pass it to `pareto_front` for the whole trade-off or to
`solve` for one point. Everything public is imported from `jaxvcg` or `jaxvcg.problems`. Names that start with
`_` are private.

| Function            | Returns                                        | Under `jit` and `vmap` |
|---------------------|------------------------------------------------|------------------------|
| `pareto_front`      | A `Front`: points along the whole Pareto front | No                     |
| `pareto_sweep`      | A `Sweep`: a front for each parameter          | No                     |
| `Study`             | Points to try, and a `Front` of the results    | No                     |
| `solve`             | A `Solution` for one start                     | Yes                    |
| `solve_batch`       | A `Solution` with a row for each start         | Yes                    |
| `history`           | A `History`: every iterate of one solve        | No                     |
| `compare`           | A `Comparison` of methods on test problems     | No                     |
| `descent_direction` | The steepest descent direction of a Jacobian   | Yes, and `grad`        |
| `common_descent`    | An Optax transformation for several losses     | Yes                    |
"""

from . import problems
from ._compare.comparison import Comparison
from ._compare.run import compare
from ._core.options import Options
from ._core.status import Status
from ._descent import descent_direction
from ._history import History, history
from ._inputs.choice import Choice
from ._inputs.cone import Cone
from ._inputs.preference import Chebyshev
from ._methods.cg.terms import Coefficients, ConjugacyTerms
from ._optax import common_descent, objective_gradients
from ._pareto_front import pareto_front
from ._pareto_sweep import pareto_sweep
from ._results.front import Front
from ._results.solution import ConvergenceWarning, Solution
from ._results.sweep import Sweep
from ._solve import solve, solve_batch
from ._study import Study

__version__ = "0.2.0"

__all__ = [
    "Chebyshev",
    "Choice",
    "Coefficients",
    "Comparison",
    "Cone",
    "ConjugacyTerms",
    "ConvergenceWarning",
    "Front",
    "History",
    "Options",
    "Solution",
    "Status",
    "Study",
    "Sweep",
    "common_descent",
    "compare",
    "descent_direction",
    "history",
    "objective_gradients",
    "pareto_front",
    "pareto_sweep",
    "problems",
    "solve",
    "solve_batch",
]
