"""The first `jax.jacfwd` of a small constrained solve, beside the first solve. Both are mostly compiling."""

from typing import Any

import jax
import jax.numpy as jnp

import jaxvcg
from benchmarks.common import print_machine, seconds, table

_LOWER, _UPPER = [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]


def _gearbox(x: jax.Array, load: Any) -> dict[str, Any]:
    """A speed reducer after Golinski, with 7 variables. Each of the 11 `usage` may be at most 1."""
    width, module, teeth, spans, shafts = x[0], x[1], x[2], x[3:5], x[5:]
    gears = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight = gears + jnp.sum(shafts**2 * (0.7854 * spans + 7.4777 * shafts - 1.508 * width))
    moments = jnp.sqrt((745 * spans / (module * teeth)) ** 2 + jnp.array([16.9e6, 157.5e6]))
    usage = [
        load * 27 / (width * module**2 * teeth),
        load * 397.5 / (width * (module * teeth) ** 2),
        load * 1.93 * spans**3 / (module * teeth * shafts**4),
        load * moments / (jnp.array([110, 85]) * shafts**3),
        module * teeth / 40,
        5 * module / width,
        width / (12 * module),
        (jnp.array([1.5, 1.1]) * shafts + 1.9) / spans,
    ]
    return {"weight": weight, "usage": jnp.hstack(usage)}


def _least_weight(load: Any) -> Any:
    bounds, limits = list(zip(_LOWER, _UPPER)), {"usage": (None, 1)}
    x0 = jnp.array(_UPPER)
    return jaxvcg.solve(_gearbox, x0, args=(load,), bounds=bounds, objectives=["weight"], limits=limits).f[0]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print_machine()
    slope = jax.jacfwd(_least_weight)
    times = [seconds(lambda f=f: f(1.0)) for f in (_least_weight, slope, slope)]
    error = slope(1.0) / ((_least_weight(1.001) - _least_weight(0.999)) / 0.002) - 1
    header = ["first solve, s", "first jacfwd, s", "second jacfwd, s", "ratio", "error against differences"]
    print(table(header, [[*times, times[1] / times[0], float(error)]]))


if __name__ == "__main__":
    main()
