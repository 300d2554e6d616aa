"""The 40 unconstrained instances of Table 1 in Yahaya et al. (2024), as its sources define them."""

import math

import jax.numpy as jnp
from jax import Array

from ._problem import define

Values = tuple[Array, ...]


def _square(x: Array) -> Array:
    return jnp.sum(x**2)


def _well(offset: Array) -> Array:
    return 1 - jnp.exp(-_square(offset))


def _indices(x: Array) -> Array:
    return jnp.arange(1, len(x) + 1, dtype=x.dtype)


def _mop1(x: Array) -> Values:
    return _square(x), _square(x - 2)


def _mop2(x: Array) -> Values:
    return _well(x - len(x) ** -0.5), _well(x + len(x) ** -0.5)


def _mop3(x: Array) -> Values:
    def waves(p: Array | float, q: Array | float) -> Values:
        sin_p, cos_p, sin_q, cos_q = jnp.sin(p), jnp.cos(p), jnp.sin(q), jnp.cos(q)
        return sin_p / 2 - 2 * cos_p + sin_q - 1.5 * cos_q, 1.5 * sin_p - cos_p + 2 * sin_q - cos_q / 2

    (a1, a2), (b1, b2) = waves(1.0, 2.0), waves(x[0], x[1])
    return 1 + (a1 - b1) ** 2 + (a2 - b2) ** 2, (x[0] + 3) ** 2 + (x[1] + 1) ** 2


def _mop5(x: Array) -> Values:
    r = _square(x)
    quadratic = (3 * x[0] - 2 * x[1] + 4) ** 2 / 8 + (x[0] - x[1] + 1) ** 2 / 27 + 15
    return r / 2 + jnp.sin(r), quadratic, 1 / (r + 1) - 1.1 * jnp.exp(-r)


def _mop7(x: Array) -> Values:
    return (
        (x[0] - 2) ** 2 / 2 + (x[1] + 1) ** 2 / 13 + 3,
        (x[0] + x[1] - 3) ** 2 / 36 + (-x[0] + x[1] + 2) ** 2 / 8 - 17,
        (x[0] + 2 * x[1] - 1) ** 2 / 175 + (-x[0] + 2 * x[1]) ** 2 / 17 - 13,
    )


def _dd1(x: Array) -> Values:
    return _square(x), 3 * x[0] + 2 * x[1] - x[2] / 3 + 0.01 * (x[3] - x[4]) ** 3


def _toi4(x: Array) -> Values:
    return _square(x[:2]) + 1, ((x[0] - x[1]) ** 2 + (x[2] - x[3]) ** 2) / 2 + 1


def _toi8(x: Array) -> Values:
    return (2 * x[0] - 1) ** 2, 2 * (2 * x[0] - x[1]) ** 2, 3 * (2 * x[1] - x[2]) ** 2


def _pnr(x: Array) -> Values:
    return jnp.sum(x**4) - x[0] ** 2 + x[1] ** 2 - 10 * x[0] * x[1] + 20, _square(x)


def _mmr1(x: Array) -> Values:
    dips = 2 - 0.8 * jnp.exp(-(((x[1] - 0.6) / 0.4) ** 2)) - jnp.exp(-(((x[1] - 0.2) / 0.04) ** 2))
    return 1 + x[0] ** 2, dips / (1 + x[0] ** 2)


def _ap_quartic(x: Array) -> Array:
    return ((x[0] - 1) ** 4 + 2 * (x[1] - 2) ** 4) / 4


def _ap1(x: Array) -> Values:
    return _ap_quartic(x), jnp.exp(jnp.mean(x)) + _square(x), (jnp.exp(-x[0]) + 2 * jnp.exp(-x[1])) / 6


def _ap3(x: Array) -> Values:
    return _ap_quartic(x), (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def _lov5(x: Array) -> Values:
    def bump(p: Array, q: Array, r: Array, a: float) -> Array:
        form = -(p**2) - q**2 - 1.01 * r**2 + 2 * (-0.03 * p * q + 0.011 * p * r + 0.07 * q * r)
        return math.sqrt(2 * math.pi / a) * jnp.exp(form / a**2)

    height = bump(x[0], x[1] - 0.15, x[2], 0.35) + bump(x[0], x[1] + 1.1, x[2] / 2, 3)
    return -(x[0] + height) / math.sqrt(2), -(height - x[0]) / math.sqrt(2)


def _ikk1(x: Array) -> Values:
    return x[0] ** 2, (x[0] - 20) ** 2, x[1] ** 2


def _fds(x: Array) -> Values:
    n, i = len(x), _indices(x)
    return (
        jnp.sum(i * (x - i) ** 4) / n**2,
        jnp.exp(jnp.mean(x)) + _square(x),
        jnp.sum(i * (n - i + 1) * jnp.exp(-x)) / (n * (n + 1)),
    )


def _slcdt2(x: Array) -> Values:
    i = _indices(x)
    offsets = x - 1, x + 1, x - (2 * (i % 2) - 1)
    return tuple(jnp.sum(jnp.where(i == k, d**4, d**2)) for k, d in enumerate(offsets, start=1))


def _bk1(x: Array) -> Values:
    return _square(x), _square(x - 5)


def _dgo1(x: Array) -> Values:
    return jnp.sin(x[0]), jnp.sin(x[0] + 0.7)


def _dgo2(x: Array) -> Values:
    return x[0] ** 2, 9 - jnp.sqrt(81 - x[0] ** 2)


def _ff1(x: Array) -> Values:
    centre = jnp.array([1, -1], x.dtype)
    return _well(x - centre), _well(x + centre)


def _jos1(x: Array) -> Values:
    return jnp.mean(x**2), jnp.mean((x - 2) ** 2)


def _mlf1(x: Array) -> Values:
    return (1 + x[0] / 20) * jnp.sin(x[0]), (1 + x[0] / 20) * jnp.cos(x[0])


def _mlf2(x: Array) -> Values:
    himmelblau = lambda p, q: ((p**2 + q - 11) ** 2 + (p + q**2 - 7) ** 2) / 200 - 5
    return himmelblau(x[0], x[1]), himmelblau(2 * x[0], 2 * x[1])


def _te1(x: Array) -> Values:
    return x[0] ** 2 / 2 + x[1] ** 2 - 10 * x[0] - 100, x[0] ** 2 + x[1] ** 2 / 2 - 10 * x[1] - 100


def _te2(x: Array) -> Values:
    return jnp.sin(x[1]), _well(x - 0.5**0.5)


def _te4(x: Array) -> Values:
    return _square(x[:-1]) + 2, jnp.sum(x) - 2


def _te6(x: Array) -> Values:
    return -jnp.sum(jnp.log(x)), x[0] ** 2 + x[1]


def _te7(x: Array) -> Values:
    return jnp.sum(x**4 + x**3), jnp.sum(x)


def _te8(x: Array) -> Values:
    return jnp.sum(x**3), _square(x[:-1] - 4) + x[-1] ** 2, -jnp.log(x[0]) + 5 * _square(x[1:])


def _sp1(x: Array) -> Values:
    return (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2, (x[1] - 3) ** 2 + (x[0] - x[1]) ** 2


def _ssfyy2(x: Array) -> Values:
    return 10 + x[0] ** 2 - 10 * jnp.cos(jnp.pi * x[0] / 2), (x[0] - 4) ** 2


def _sk1(x: Array) -> Values:
    t = x[0]
    return t**4 + 3 * t**3 - 10 * t**2 - 10 * t - 10, t**4 / 2 - 2 * t**3 - 10 * t**2 + 10 * t - 5


def _sk2(x: Array) -> Values:
    return _square(x - jnp.array([2, -3, 5, 4], x.dtype)) - 5, -jnp.sum(jnp.sin(x)) / (1 + _square(x) / 100)


def _vu1(x: Array) -> Values:
    return 1 / (_square(x) + 1), x[0] ** 2 + 3 * x[1] ** 2 + 1


# name, objectives, m, n, and the box of the starts; in the order of Table 1
PROBLEMS = [
    define("MOP1", _mop1, 2, 1, -1e5, 1e5),
    define("MOP2", _mop2, 2, 2, -4, 4),
    define("MOP3", _mop3, 2, 2, -math.pi, math.pi),
    define("DD1", _dd1, 2, 5, -20, 20),
    define("Toi4", _toi4, 2, 4, -2, 5),
    define("PNR", _pnr, 2, 2, -2, 2),
    define("MMR1", _mmr1, 2, 2, 0, 1),
    define("AP3", _ap3, 2, 2, -100, 100),
    define("Lov5", _lov5, 2, 3, -2, 2),
    define("IKK1", _ikk1, 3, 2, -50, 50),
    define("TE8-1", _te8, 3, 15, 0, 10),
    define("TE8-2", _te8, 3, 30, 0, 1),
    define("TE8-3", _te8, 3, 50, 0, 1),
    define("MOP5", _mop5, 3, 2, -30, 30),
    define("MOP7", _mop7, 3, 2, -400, 400),
    define("FDS-1", _fds, 3, 10, -2, 2),
    define("FDS-2", _fds, 3, 100, -2, 2),
    define("FDS-3", _fds, 3, 200, -2, 2),
    define("SLCDT2", _slcdt2, 3, 10, -100, 100),
    define("Toi8", _toi8, 3, 3, -100, 100),
    define("AP1", _ap1, 3, 2, -10, 10),
    define("BK1", _bk1, 2, 2, -5, 10),
    define("DGO1", _dgo1, 2, 1, -10, 13),
    define("DGO2", _dgo2, 2, 1, -9, 9),  # Table 1's box, [−10, 13], leaves the domain |x| ≤ 9
    define("FF1", _ff1, 2, 2, -1, 1),
    define("JOS1-1", _jos1, 2, 10, 0, 1),
    define("JOS1-2", _jos1, 2, 100, 0, 1),
    define("JOS1-3", _jos1, 2, 1000, 0, 1),
    define("MLF1", _mlf1, 2, 1, -10, 13),
    define("MLF2", _mlf2, 2, 2, -100, 100),
    define("TE1", _te1, 2, 2, -1, 1),
    define("TE2", _te2, 2, 2, -2, 2),
    define("TE4", _te4, 2, 10, -10, 10),
    define("TE6", _te6, 2, 2, 0, 100),
    define("TE7", _te7, 2, 3, 0, 30),  # Table 1 says m = 3; its source has two objectives
    define("SP1", _sp1, 2, 2, -100, 100),
    define("SSFYY2", _ssfyy2, 2, 1, -100, 100),
    define("SK1", _sk1, 2, 1, -100, 100),
    define("SK2", _sk2, 2, 4, -10, 10),
    define("VU1", _vu1, 2, 2, -3, 3),
]
