"""`Study`: the surrogate's search, for results that come from outside."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ._inputs.keywords import Keywords, whole_number
from ._results.front import Front

if TYPE_CHECKING:
    from ._blackbox.log import Log

_WAITING_SECONDS = 60  # for another process to finish with the log


class Study:
    """A search for a Pareto front in which you run the experiments: `ask` for points, and `tell` the results.

    It suits a laboratory or a batch queue. It is the search of `Options(solver="surrogate")`, and takes up to
    50 variables, 5 objectives and 5000 points. See docs/simulators.md.

    Args:
        bounds: Finite bounds on every variable, or a `Choice`, as in `pareto_front`.
        objectives: The names of the results to optimise.
        maximize: The name of an objective to maximise, or several. The others are minimised.
        limits: `{name: (low, high)}`, constraints on objectives and on other results.
        constraints: Constraints on x alone, in SciPy's forms. Every point from `ask` meets them, so they must
            be quick to compute, and an equality must be a `LinearConstraint`.
        integrality: Which variables are integers, as in `pareto_front`.
        seed: The seed of the search's random numbers.
        log: The path of an SQLite file that keeps what was asked and told, which may be the `log` of a
            `pareto_front`. Other processes can open it, with other bounds or limits if they like.

    Examples:
        >>> import jaxvcg
        >>> def beam(x):
        ...     return {"mass": x["depth"], "sag": 4 / x["depth"]}
        >>> study = jaxvcg.Study(bounds={"depth": (1, 4)}, objectives=["mass", "sag"])
        >>> for _ in range(3):
        ...     points = study.ask(4)
        ...     study.tell(points, [beam(x) for x in points])
        >>> len(study.front())
        12
    """

    def __init__(
        self,
        *,
        bounds: Any,
        objectives: Any,
        maximize: Any = (),
        limits: Any = None,
        constraints: Any = (),
        integrality: Any = None,
        seed: int = 0,
        log: str | os.PathLike[str] | None = None,
    ) -> None:
        from ._search.experiments import Experiments  # SciPy and moocore are slow to import

        self._seed = whole_number(seed, "seed", 0)
        self._experiments = Experiments(Keywords.among(locals()), self._seed)
        self._path = os.path.abspath(log) if log and isinstance(log, str | os.PathLike) else log
        with self._opened():
            pass

    @contextlib.contextmanager
    def _opened(self) -> Iterator["Log | None"]:
        """The log is open, and locked, only for one call. Other processes may have added to it since."""
        from ._blackbox.log import Log

        if self._path is None:
            yield None
            return
        problem = self._experiments.description
        settings = {"study": self._seed, "bounds": problem["bounds"]}
        may_differ = "bounds", "constraint functions", "F returns its Jacobian"
        with contextlib.closing(Log(self._path, problem, settings, may_differ, _WAITING_SECONDS)) as log:
            self._experiments.read(log)
            yield log

    def ask(self, count: int = 1) -> list[Any]:
        """Propose the next points to try.

        Points that were asked for and not yet told are not offered again. If the results seem noisy, one
        point may all but repeat an earlier one, to find out.

        Args:
            count: How many. Each result makes the next point a better one, so ask for no more than you can
                run at once.

        Returns:
            A list of different x, with the structure of `bounds`. It is shorter, with a warning, if there are
            no more points within the bounds and the constraints.

        Raises:
            ValueError: If that would make more than 5000 points.

        Examples:
            >>> import jaxvcg
            >>> study = jaxvcg.Study(bounds={"depth": (1, 4)}, objectives=["mass", "sag"])
            >>> [list(x) for x in study.ask(2)]
            [['depth'], ['depth']]
        """
        count = whole_number(count, "count", 0)
        with self._opened() as log:
            points = self._experiments.ask(count, log)
        if len(points) < count:
            warnings.warn(
                f"Only {len(points)} new point(s) were found, not {count}. Every other point has been "
                "asked for or told, or breaks the constraints.",
                RuntimeWarning,
                stacklevel=2,
            )
        return points

    def tell(self, points: Any, results: Any = None) -> None:
        """Hand in results, in any order, and for any points.

        Points outside the bounds inform the model, but are never part of the front.

        Args:
            points: A list of x. Or, with no `results`, a pandas frame with a column for each variable,
                objective and limited result. Its other columns and its empty rows are ignored.
            results: For each point, a dict of results, or a list of the objectives. `None` or NaN, in a frame
                too, is a failed run.

        Raises:
            ValueError: If a column is missing, a label is not among the choices, or text stands for a number.
                It names the column and the row, and nothing of this call is stored.

        Examples:
            >>> import jaxvcg
            >>> study = jaxvcg.Study(bounds={"depth": (1, 4)}, objectives=["mass", "sag"])
            >>> study.tell([{"depth": 2}, {"depth": 3}], [{"mass": 2, "sag": 2}, None])
        """
        with self._opened() as log:
            self._experiments.tell(points, results, log)

    def front(self) -> Front:
        """Return the feasible points so far that no other dominates.

        Returns:
            A `Front`. If the results are noisy, its objectives are the model's estimates, and printing it
            says so.

        Examples:
            >>> import jaxvcg
            >>> study = jaxvcg.Study(bounds={"depth": (1, 4)}, objectives=["mass", "sag"])
            >>> study.tell([{"depth": 2}, {"depth": 3}], [[2, 2], [3, 2.5]])
            >>> study.front()["depth"]
            array([2.])
        """
        with self._opened():
            pass
        return self._experiments.front()
