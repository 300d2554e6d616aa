"""What compiles, what does not, and that no cache is ever stale."""

import gc
import types
import weakref

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvcg
from jaxvcg._inputs.functions import trace_functions
from jaxvcg._inputs.outputs import Roles
from jaxvcg._inputs.variables import parse_start
from jaxvcg._model import jacobians
from jaxvcg._runtime import cache
from tests.helpers import STARTS, off_segment, python, spheres

CENTRE = 1.0
STEPPED = jaxvcg.Options(driver="stepped")


def test_a_second_call_compiles_and_traces_nothing(compiles):
    chex.clear_trace_counter()

    @jax.jit
    @chex.assert_max_traces(n=1)
    def objective(x, shift, count):
        return spheres(x - shift * count)

    jaxvcg.solve_batch(objective, STARTS, args=(0.0, 1), bounds=(-9, 9))
    before = len(compiles)
    starts = np.random.default_rng(1).normal(size=(1234, 3))
    solution = jaxvcg.solve_batch(objective, starts, args=(0.5, 2), bounds=(-7.5, 8), tol=1e-7, max_iter=99)
    jaxvcg.solve(objective, starts[0], args=(0.5, 2), bounds=(-7.5, 8))
    assert len(compiles) == before
    assert off_segment(solution.x, 1, 3) < 1e-5


def test_a_jitted_f_is_parsed_once():
    objective, layout = jax.jit(lambda x: spheres(x)), parse_start(STARTS[0])[1]
    first, second, other = (
        trace_functions(objective, (), [], layout, Roles(maximize=m)) for m in ((), (), 0)
    )
    assert first is second and first.program != other.program


@pytest.mark.parametrize("entry", [jaxvcg.solve_batch, jaxvcg.pareto_front])
def test_f_is_differentiated_once_for_sizing_and_compiling(entry, monkeypatch):
    calls, evaluate = [], jacobians.evaluate
    monkeypatch.setattr(jacobians, "evaluate", lambda *a: calls.append(a) or evaluate(*a))
    entry(lambda x: spheres(jnp.arcsinh(jnp.sinh(x))), STARTS, bounds=(-5, 5), options=STEPPED)
    assert len(calls) == 1


def test_a_cell_run_again_compiles_nothing(compiles):
    def run_cell(centre):
        scope = {"jnp": jnp, "centre": centre}
        exec("def F(x): return jnp.sum(jnp.logaddexp(x - centre, centre - x))", scope)
        return jaxvcg.solve(scope["F"], np.zeros(2)).x

    run_cell(np.array([1.0, 2.0]))
    before = len(compiles)
    np.testing.assert_allclose(run_cell(np.array([3.0, 1.0])), [3, 1], atol=1e-8)
    assert len(compiles) == before


def test_new_numbers_arrays_and_lengths_compile_nothing(compiles):
    def run_cell(edited, power, centre, count):
        scope = {"jnp": jnp}
        exec(f"def F(x, p, c): return jnp.sum((1 + (x - c - {edited}) ** 2) ** p)", scope)
        solution = jaxvcg.solve_batch(scope["F"], STARTS[:count], args=(power, centre))
        np.testing.assert_allclose(solution.x, np.tile(centre + edited, (count, 1)), atol=1e-5)

    run_cell(1.0, 1.0, np.zeros(3), 5)
    before = len(compiles)
    run_cell(0.5, 1.5, np.arange(3.0), 17)
    assert len(compiles) == before


def test_changed_state_is_never_missed(monkeypatch):
    array, table, holder, module = (
        np.ones(1),
        {"c": [1.0]},
        types.SimpleNamespace(c=1.0),
        types.ModuleType("settings"),
    )
    module.c = 1.0

    def helper():
        return CENTRE

    def own_attribute(x):
        return (x - own_attribute.c) ** 2

    own_attribute.c = 1.0
    objectives = [
        lambda x: (x - helper()) ** 2,
        lambda x: (x - array) ** 2,
        lambda x: (x - table["c"][0]) ** 2,
        lambda x: (x - holder.c) ** 2,
        lambda x: (x - module.c) ** 2,
        own_attribute,
    ]
    for centre in 1.0, 1.0, 5.0:
        monkeypatch.setitem(globals(), "CENTRE", centre)
        array[0] = table["c"][0] = holder.c = module.c = own_attribute.c = centre
        for objective in objectives:
            assert jaxvcg.solve(objective, 0.0).x == pytest.approx(centre)


def test_constants_inside_jit_and_derivative_rules_are_part_of_the_key():
    for centre in np.array([1.0, 2.0]), np.array([3.0, 4.0]):
        objective = jax.jit(lambda x, centre=centre: jnp.sum((x - centre) ** 2))
        np.testing.assert_allclose(jaxvcg.solve(objective, np.zeros(2)).x, centre)
    for slope, moves in (1.0, True), (0.0, False):
        identity = jax.custom_jvp(lambda x: x)
        identity.defjvp(lambda x, dx, slope=slope: (x[0], slope * dx[0]))
        assert (jaxvcg.solve(lambda x, identity=identity: identity(x) ** 2, 3.0).n_iter > 0) == moves


def test_fresh_lambdas_leave_memory_bounded(monkeypatch, compiles):
    jaxvcg.solve(lambda x: spheres(x), STARTS[0])
    before = len(compiles)
    for _ in range(50):
        jaxvcg.solve(lambda x: spheres(x), STARTS[0])
    assert len(compiles) == before

    monkeypatch.setattr(cache, "_CAPACITY", 2)
    monkeypatch.setattr(cache, "_kernels", cache.Cache())
    kernels = []
    for power in 2, 4, 6, 8:
        jaxvcg.solve(lambda x, power=power: x**power, 0.0)
        kernels += map(weakref.ref, [*cache._kernels._entries.values()][-1].values())
    gc.collect()
    assert [kernel() is not None for kernel in kernels] == [False, False, True, True]


def test_under_jit_and_vmap():
    starts = np.random.default_rng(2).normal(1, 3, (70, 3))
    starts[5] = np.nan
    with pytest.warns(jaxvcg.ConvergenceWarning):
        eager = jaxvcg.solve_batch(spheres, starts, bounds=(-1, 1.5))
    jitted = jax.jit(lambda x, top, tol: jaxvcg.solve_batch(spheres, x, bounds=(-1, top), tol=tol))(
        starts, 1.5, 1e-6
    )
    mapped = jax.vmap(lambda x: jaxvcg.solve(spheres, x, bounds=(-1, 1.5)))(starts)
    for solution in jitted, mapped:
        np.testing.assert_allclose(solution.x, eager.x, atol=1e-9)
        np.testing.assert_array_equal(solution.status, eager.status)


def test_vmap_over_a_closure_and_jit_with_no_inputs():
    centres = jnp.arange(4.0)
    np.testing.assert_allclose(
        jax.vmap(lambda c: jaxvcg.solve(lambda x: (x - c) ** 2, 9.0).x)(centres), centres, atol=1e-9
    )
    assert off_segment(jax.jit(lambda: jaxvcg.solve(spheres, STARTS[0]).x)()) < 1e-5


def test_a_call_changes_no_global_setting(monkeypatch):
    changes = []
    monkeypatch.setattr(gc, "disable", lambda: changes.append("gc"))
    monkeypatch.setattr(type(jax.config), "update", lambda _, name, value: changes.append(name))
    assert len(jaxvcg.pareto_front(lambda x: spheres(jnp.arcsinh(x)), bounds=[(-4, 4)] * 3, size=5)) == 5
    assert not changes


def test_importing_is_light_and_changes_no_setting():
    code = """
import os, sys, jax
before = dict(jax.config.values), dict(os.environ)
import jaxvcg
assert before == (dict(jax.config.values), dict(os.environ))
assert not {"matplotlib", "pandas"} & set(sys.modules)
assert not jax._src.xla_bridge.backends_are_initialized()
"""
    result = python("-c", code)
    assert result.returncode == 0, result.stderr
