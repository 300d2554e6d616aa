"""The keywords that the entry points share, as the user passed them; and checks of the simple ones."""

import dataclasses
import math
import numbers
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._core.budget import Allowance, Goal
from .._core.options import Options
from .._model.transforms import is_traced
from .constraints import as_arguments
from .parameters import Parameters


@dataclasses.dataclass(frozen=True)
class Keywords:
    """`solve` and `pareto_front` document them."""

    args: Any = ()
    objectives: Any = None
    limits: Any = None
    maximize: Any = ()
    method: Any = "wyl"
    bounds: Any = None
    constraints: Any = ()
    cone: Any = None
    preference: Any = None
    tol: Any = None
    max_iter: Any = 5000
    options: Any = None
    jac: Any = None
    workers: Any = None
    vectorized: Any = False
    log: Any = None
    names: Any = None
    integrality: Any = None
    parameters: Parameters | None = None  # the one that is parsed already

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Keywords":
        """Those of an entry point's `locals()`."""
        return cls(**{name: value for name, value in arguments.items() if name in cls.__dataclass_fields__})

    @property
    def has_jac(self) -> bool:
        """Whether F is to be called as plain Python."""
        return self.jac is not None and self.jac is not False

    def for_row(self, i: int) -> "Keywords":
        """For one row of the parameters alone, which then comes first in `args`."""
        assert self.parameters is not None
        preference = jax.tree.map(lambda part: part[i] if np.ndim(part) == 2 else part, self.preference)
        args = self.parameters.row(i), *as_arguments(self.args)
        return dataclasses.replace(self, args=args, preference=preference, parameters=None)

    def __post_init__(self) -> None:
        if not isinstance(self.options, Options | None):
            raise TypeError(
                "options must be a jaxvcg.Options, such as Options(sigma=0.2) or Options.paper(); "
                f"got {self.options!r}."
            )
        if not isinstance(self.vectorized, bool | np.bool_):
            raise TypeError(f"vectorized must be True or False, got {self.vectorized!r}.")
        if self.cone is not None and self.preference is not None:
            raise ValueError(
                "A preference already says which point is best, so it takes no cone. Pass one of the two."
            )


def refuse_keywords(function: Callable[..., Any], unknown: dict[str, Any]) -> None:
    if unknown:
        valid = ", ".join(function.__kwdefaults__ or ())
        name = next(iter(unknown))
        hint = f" Pass it as options=Options({name}=…)." if name in Options.__dataclass_fields__ else ""
        raise TypeError(f"{function.__name__}() has no keyword {name!r}.{hint} Its keywords are {valid}.")


def whole_number(value: Any, name: str, least: int) -> int:
    number = np.asarray(value)
    if (
        number.shape
        or number.dtype.kind not in "iuf"
        or not (np.isfinite(number) and least <= number == int(number))
    ):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(number)


def parse_tol(tol: Any, dtype: np.dtype) -> Any:
    """None stays, since the default depends on the solver's stopping test."""
    if tol is None or is_traced(tol):
        return None if tol is None else tol.astype(dtype)
    if not (isinstance(tol, numbers.Real) or getattr(tol, "shape", None) == ()) or not 0 <= tol < np.inf:
        raise ValueError(f"tol must be a finite number of at least 0, or None for the default; got {tol!r}.")
    return np.asarray(tol, dtype)


def parse_max_iter(max_iter: Any) -> Any:
    if is_traced(max_iter):
        return max_iter.astype(np.int32)
    return np.int32(min(whole_number(max_iter, "max_iter", 0), np.iinfo(np.int32).max))


def parse_goal(size: Any, effort: Any, seed: Any) -> Goal:
    size, seed = whole_number(size, "size", 1), whole_number(seed, "seed", 0)
    if not (isinstance(effort, numbers.Real) and 0 < float(effort) < np.inf):
        raise ValueError(f"effort must be a positive number, 1 by default; got {effort!r}.")
    return Goal(size, effort, seed)  # type: ignore[arg-type]


def parse_budget(max_eval: Any, max_time: Any) -> Allowance:
    """The most evaluations, and the deadline."""
    if max_time is not None and not (isinstance(max_time, numbers.Real) and float(max_time) > 0):
        raise ValueError(
            f"max_time must be a positive number of seconds, or None for no limit; got {max_time!r}."
        )
    deadline = math.inf if max_time is None else time.monotonic() + float(max_time)
    return None if max_eval is None else whole_number(max_eval, "max_eval", 1), deadline


def check_callback(callback: Any) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the front so far, got {type(callback).__name__}.")
