"""The shared thresholds that depend on the floating-point type."""

from typing import Any, NamedTuple

import numpy as np


class Precision(NamedTuple):
    tol: float  # the default of the relative stop
    flat: float  # relative changes in F up to this may be rounding
    probe: float  # how far a probe moves each variable, as a share of its size
    steepening: float  # how much steeper the slope must be there; a kink's jump stays far below it
    slack: float  # one variable alone may miss a test by this factor, as some of a million will by chance
    diverged_x: float  # x has diverged when it has grown by this factor
    diverged_f: float  # an objective has, when it has fallen below minus this


_PRECISIONS = {
    "float64": Precision(
        1e-6, flat=1e-11, probe=1e-4, steepening=1e4, slack=100, diverged_x=1e20, diverged_f=1e150
    ),
    "float32": Precision(
        1e-4, flat=2e-6, probe=1e-2, steepening=1e2, slack=10, diverged_x=1e12, diverged_f=1e25
    ),
}


def precision(dtype: Any) -> Precision:
    return _PRECISIONS[np.dtype(dtype).name]


def default_tol(dtype: Any, stop: str) -> float:
    return 5 * float(np.finfo(dtype).eps) ** 0.5 if stop == "paper" else precision(dtype).tol


def rounding_of(values: Any, dtype: Any, is_inexact: Any = False, numpy: Any = np) -> Any:
    """A few rounding errors of each value. A whole number that `dtype` holds has none, unless it
    `is_inexact`.

    This is the one rule for rounding: a limit is met if it is missed by no more than this, summed over the
    limit and the terms of the value.
    """
    eps, sizes = float(numpy.finfo(dtype).eps), numpy.where(numpy.isfinite(values), abs(values), 0)
    is_exact = (sizes == numpy.floor(sizes)) & (sizes * eps <= 2) & numpy.logical_not(is_inexact)
    return numpy.where(is_exact, 0, 2 * eps * sizes)


def in_precision(result: Any, box: Any, dtype: np.dtype) -> Any:
    """A named tuple of arrays in this precision, with its x still in the box, if there is one."""
    cast = lambda array: array.astype(dtype) if array.dtype.kind == "f" else array
    with np.errstate(over="ignore"):
        result = type(result)(*map(cast, result))
    return result if box is None else result._replace(x=np.clip(result.x, *box))
