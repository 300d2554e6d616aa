"""The problem solved is the one that F states now, in Python's own arithmetic."""

import functools
import math
import types

import diffrax
import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from jax import lax
from scipy.optimize import Bounds

import jaxvcg
from tests.helpers import stepped

CENTRE = 1.0
X = np.array([0.7, 1.3, 2.1])


def lowest(centre, *args):
    """Every call of this shares one kernel per precision."""
    solution = jaxvcg.solve(lambda x, *args: (x - centre(*args)) ** 2, 0.25, args=args)
    assert solution.converged
    return float(solution.x)


def value_at_x(objective, *args):
    return stepped(objective, X, *args, max_iter=0).f


class Reader(equinox.Module):
    def centre(self):
        return CENTRE


class Model(equinox.Module):
    x: jax.Array

    def loss(self):
        return (self.x - CENTRE) ** 2


def ways_to_read(path, monkeypatch):
    """Pairs of a solve, and a function that edits what it reads."""
    vector, scalar, whole = np.ones(1), np.array(1.0), np.ones(1, np.int64)
    table, holder, module = {"c": [1.0]}, types.SimpleNamespace(c=1.0), types.ModuleType("settings")
    set_global = lambda c: monkeypatch.setitem(globals(), "CENTRE", c)
    helper, default = jax.jit(lambda: CENTRE), lambda c=1.0: c
    jitted = jax.jit(lambda x: (x - CENTRE) ** 2)
    alive = jax.jit(jax.grad(lambda x: jnp.sum(x * vector + x * scalar + x * whole)))
    alive(1.0)  # with x64 off, this holds JAX's copies of the three arrays
    clear = lambda function: lambda c: (set_global(c), function.clear_cache())
    looped = lambda: lax.fori_loop(0, 2, lambda _, total: total + jnp.sum(vector) / 2, 0.0)
    return alive, [
        (lambda: lowest(lambda: CENTRE), set_global),
        (lambda: lowest(lambda reader: reader.centre(), Reader()), set_global),
        (lambda: lowest(lambda read: read(), jax.tree_util.Partial(lambda: CENTRE)), set_global),
        (lambda: jaxvcg.solve(Model.loss, Model(jnp.array(0.25))).x.x, set_global),
        (lambda: lowest(helper), clear(helper)),
        (lambda: jaxvcg.solve(jitted, 0.25).x, clear(jitted)),
        (lambda: lowest(lambda: float(path.read_text())), lambda c: path.write_text(str(c))),
        (lambda: lowest(lambda: jnp.sum(vector)), vector.fill),
        (lambda: lowest(jnp.sum, vector), vector.fill),
        (lambda: lowest(looped), vector.fill),
        (lambda: lowest(lambda: jnp.sum(whole)), whole.fill),
        (lambda: lowest(lambda: scalar), scalar.fill),
        (lambda: lowest(lambda c: c, scalar), scalar.fill),
        (lambda: lowest(lambda: table["c"][0]), lambda c: table["c"].__setitem__(0, c)),
        (lambda: lowest(lambda held: held.c, holder), functools.partial(setattr, holder, "c")),
        (lambda: lowest(lambda: module.c), functools.partial(setattr, module, "c")),
        (lambda: lowest(default), lambda c: setattr(default, "__defaults__", (c,))),
    ]


def test_whatever_is_edited_the_answer_is_that_of_the_edited_problem(float32, tmp_path, monkeypatch):
    _alive, ways = ways_to_read(tmp_path / "centre", monkeypatch)
    rng = np.random.default_rng(0)
    for way in rng.permutation(np.repeat(np.arange(len(ways)), 4)):
        solve, edit = ways[way]
        centre = float(rng.choice([1, 5] if way in (4, 5) else np.arange(-9, 9)))  # a jitted one compiles
        edit(centre)
        assert solve() == pytest.approx(centre, abs=1e-3), way


@pytest.mark.parametrize(
    ("centre", "args"),
    [
        (lambda k: 300 * 10**-k, (2,)),
        (lambda n: 1e10 / n**2, (100_000,)),
        (lambda flag: 5 if flag is True else 1, (True,)),
        (lambda h, m: h**2 / m * 1e37, (6.6e-34, 9.1e-31)),
        (lambda n: n / 1e9, (3_000_000_000,)),
        (lambda i: {"run1": 2.0, "run2": 4.0}[f"run{i}"], (2,)),
        (lambda n: sum(range(n)), (np.int64(4),)),
        (lambda a: 2.0 if isinstance(a, float) else 7.0, (0.5,)),
        (lambda a: math.gamma(a), (3.5,)),
        (lambda a: float(np.log(a).sum()), (np.array([2.0, 3.0]),)),
    ],
)
def test_numbers_in_args_are_pythons(centre, args, float32):
    assert lowest(centre, *args) == pytest.approx(centre(*args), abs=1e-3)


def repeat(step, x, count=3):
    return lax.fori_loop(0, count, lambda _, v: step(v), x).sum()


@pytest.mark.parametrize(
    ("objective", "args"),
    [
        (lambda x, h: repeat(lambda v: v + h * h * 1e36 * 1e30, x), (1e-33,)),
        (lambda x, k: repeat(lambda v: v * 10**-k, x), (1,)),
        (lambda x, flag: x[0 if flag is True else 1], (True,)),
        (lambda x, flag: repeat(jnp.sin, x, 2 if flag is True else 5), (True,)),
        (lambda x, k: x[0] - x[1] if isinstance(k, int) else x[1] - x[0], (1,)),
        (lambda x, k: jnp.triu(jnp.outer(x, x)).sum(axis=int(isinstance(k, int)))[0], (1,)),
    ],
)
def test_also_where_they_would_be_compiled_in(objective, args, float32):
    assert value_at_x(objective, *args) == pytest.approx(float(objective(jnp.asarray(X), *args)), rel=1e-5)


@pytest.mark.parametrize(
    ("objective", "values"),
    [
        (lambda x, a: jnp.sum(a * x + 1), (0.0, 1.0, 2.5)),
        (lambda x, a: x @ jnp.array([a, 2 * a, 1]) + repeat(jnp.sin, x), (0.5, 1.0)),
        (lambda x, p: jnp.sum(x**p), (2.0, 0.5)),
        (lambda x, p: jnp.sum(x**p), (2, 3)),
        (lambda x, p: 2**p * x[:1][p - p] ** p, (2, 3)),
        (lambda x, i: x[i] * x.at[i // 2].set(0).sum(), (0, 2, -1)),
        (lambda x, flag: jnp.where(flag, x, -x).sum(), (True, False)),
        (lambda x, count: repeat(jnp.sin, x, count), (2, 5)),
        (lambda x, a: repeat(lambda v: v * (a / 2), x), (0.5, 3.0)),
        (lambda x, a: lax.cond(x[0] > a, lambda: a * x[1], lambda: x[2] / a), (0.5, 3.0)),
        (lambda x, a: jax.scipy.sparse.linalg.cg(lambda v: a * v, x)[0].sum(), (0.5, 3.0)),
        (lambda x, a: sum(x[0] * (a + i) for i in range(70)), (0.5, 3.0)),
        (lambda x, k: jnp.sum(x * 10**-k), (1, 2)),
        (lambda x, a: x @ a, (np.ones(3), X)),
        (jax.jit(lambda x, a: repeat(lambda v: v * a, x)), (0.5, 3.0)),
    ],
)
def test_new_values_of_args_keep_the_kernel(objective, values, compiles):
    expected = [objective(jnp.asarray(X), value) for value in values]
    first, before = value_at_x(objective, values[0]), len(compiles)
    others = [value_at_x(objective, value) for value in values[1:]]
    assert len(compiles) == before
    np.testing.assert_allclose(np.ravel([first, *others]), expected)


def test_the_end_of_an_ode_solve_in_args_keeps_the_kernel(compiles):
    term = diffrax.ODETerm(lambda t, y, rate: -rate * y)
    objective = lambda x, end: diffrax.diffeqsolve(term, diffrax.Euler(), 0, end, 0.5, 1.0, args=x[0]).ys
    first, before = value_at_x(objective, 1.0), len(compiles)
    assert value_at_x(objective, 2.0) == pytest.approx(np.square(first)) and len(compiles) == before


def test_under_strict_promotion():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert value_at_x(lambda x, a, k: {"a": a * x[k], "b": 2}, 3.0, 1) == pytest.approx([3.9, 2])


def test_a_number_in_args_may_be_used_as_an_array():
    assert value_at_x(lambda x, a: x[0] * a.astype(x.dtype), 2) == pytest.approx(1.4)


def test_an_integer_too_long_for_jax_multiplies_as_in_python(float32):
    assert value_at_x(lambda x, n: x[0] * n, 3_000_000_000) == pytest.approx(2.1e9)


def test_an_exponent_written_in_f_is_not_mistaken_for_another():
    assert value_at_x(lambda x: jnp.sum(x**0.5)) == pytest.approx(np.sum(X**0.5))
    assert value_at_x(lambda x: jnp.sum(x**1.5)) == pytest.approx(np.sum(X**1.5))


def test_a_callback_made_anew_keeps_the_kernel_only_if_it_is_the_same(compiles):
    def make(log):
        return lambda x: (jax.debug.callback(lambda: log.append(1)), x[0])[1]

    first, second = [], []
    value_at_x(make(first))
    before = len(compiles)
    value_at_x(make(first))
    assert len(compiles) == before
    value_at_x(make(second))
    jax.effects_barrier()
    assert len(first) == 2 * len(second) > 0


def test_pandas_in_args():
    series = pandas.Series([1.0, 2.0, 4.0], index=list("abc"))
    frame = pandas.DataFrame({"p": series, "q": -series})
    assert value_at_x(lambda x, s: jnp.sum(x * s), series) == pytest.approx(X @ [1, 2, 4])
    assert value_at_x(lambda x, d: (x @ d)[1], frame) == pytest.approx(-X @ [1, 2, 4])
    assert value_at_x(lambda x, d: x @ d["q"].to_numpy(), frame) == pytest.approx(-X @ [1, 2, 4])
    for objective in (lambda x: x @ series, lambda x: series @ x, lambda x: jnp.sum(series * x)):
        with pytest.raises(TypeError, match=r"pandas.*\.to_numpy\(\)"):
            value_at_x(objective)


@pytest.mark.parametrize(
    ("objective", "index"),
    [
        (lambda x: x[3], 3),
        (lambda x: x[-4], -4),
        (lambda x: jnp.outer(x, x)[:, 5].sum(), 5),
        (lambda x: x[jnp.array([0, 7])].sum(), 7),
        (lambda x: x[jnp.arange(3) + 1].sum(), 3),
        (jax.jit(lambda x: x[3]), 3),
        (lambda x: repeat(lambda v: v + v[4], x), 4),
    ],
)
def test_a_constant_index_outside_is_refused(objective, index):
    with pytest.raises(ValueError, match=f"index {index} "):
        jaxvcg.solve(objective, X)


def test_an_index_outside_on_purpose_is_allowed():
    objective = lambda x: x.at[jnp.array([5])].get(mode="clip")[0] + lax.dynamic_slice(x, (2,), (2,))[0]
    assert value_at_x(objective) == pytest.approx(X[2] + X[1])
    sample = lambda x: jax.scipy.ndimage.map_coordinates(x, [jnp.array([2, 3])], order=0).sum()
    assert value_at_x(sample) == pytest.approx(X[2])


def test_scalar_bounds_do_not_say_how_many_variables():
    with pytest.raises(ValueError, match="how many variables.*index 2"):
        jaxvcg.pareto_front(lambda x: (x[0], x[2]), bounds=Bounds(0, 1))
