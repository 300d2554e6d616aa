"""What no public call shows exactly: a program's equations, its Jacobian and its key."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxvcg._inputs.constraints import parse_constraints
from jaxvcg._inputs.functions import trace_functions
from jaxvcg._inputs.variables import parse_start
from jaxvcg._model import jacobians
from jaxvcg._model.partial_evaluation import partially_evaluate
from jaxvcg._model.trace import record
from tests.model.test_common_work import MODELS, X, doubled
from tests.model.test_python_state import (
    by_callback,
    by_callback_in_a_rule,
    by_jvp,
    by_rule_in_a_loop,
    by_vjp,
)
from tests.model.test_rewriting import ENDINGS


def traced(objective, *args, constraints=None):
    layout = parse_start(X)[1]
    return trace_functions(objective, args, parse_constraints(constraints, layout), layout)[:2]


def evaluated(program, data, mode="auto"):
    """The values and the Jacobian at X, from a newly compiled kernel."""
    return jax.jit(lambda data, x: jacobians.evaluate(program, mode, data, x)[:2])(data, jnp.asarray(X))


def count(function, name):
    trace = record(lambda _, x: function(x), [], jax.ShapeDtypeStruct(X.shape, X.dtype))
    return sum(instruction.name == name for instruction in partially_evaluate(trace))


def assert_is_distance(evaluation, centre, row=0):
    values, jacobian = evaluation
    np.testing.assert_allclose(values[row], np.sum((X - centre) ** 2), rtol=1e-6)
    np.testing.assert_allclose(jacobian[row], 2 * (X - centre), rtol=1e-6)


@pytest.mark.parametrize("distance", [by_callback, by_jvp, by_vjp, by_callback_in_a_rule, by_rule_in_a_loop])
def test_args_may_be_closed_over_by_callbacks_and_rules(distance):
    for centre in 3.0, 4, np.array([3.0, 4, 5]), jnp.array([6.0, 7, 8]):
        assert_is_distance(evaluated(*traced(distance, centre)), centre)
    constraint = {"type": "eq", "fun": distance, "args": (X + 1,)}
    both = evaluated(*traced(distance, 5.0, constraints=constraint))
    assert_is_distance(both, 5.0)
    assert_is_distance(both, X + 1, row=1)


@pytest.mark.parametrize("shape", [(), (3,)])
@pytest.mark.parametrize("in_loop", [False, True])
def test_a_program_keeps_the_numbers_that_its_key_says(shape, in_loop):
    centre = np.ones(shape)
    distance = lambda x: jnp.sum((x - centre) ** 2)
    looped = lambda x: lax.fori_loop(0, 2, lambda _, total: total + distance(x) / 2, 0.0)
    objective = jax.jit(looped if in_loop else distance)
    first = traced(objective)
    centre.fill(5)
    assert_is_distance(evaluated(*first), 1)
    for value in 5, 1:
        centre.fill(value)
        objective.clear_cache()
        program, data = traced(objective)
        assert (program == first[0]) == (value == 1)
        assert_is_distance(evaluated(program, data), value)


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_jacobian_is_that_of_what_f_returns(ending):
    _, jacobian = evaluated(*traced(ENDINGS[ending]), "reverse")
    np.testing.assert_allclose(jacobian, jax.jacfwd(ENDINGS[ending])(X), rtol=1e-3)


def test_an_exponent_written_in_f_is_compiled_in():
    assert traced(lambda x: jnp.sum(x**0.5))[0] != traced(lambda x: jnp.sum(x**1.5))[0]


def test_the_part_of_a_model_that_a_function_discards_is_dropped():
    model = lambda x: (jnp.sum((x - jnp.array([1.0, 2.0, 3.0])) ** 2), jnp.sum(x) - 1)
    program, data = traced(lambda x: model(x)[0], constraints={"type": "eq", "fun": lambda x: model(x)[1]})
    assert count(lambda x: program(data, x), "integer_pow") == 1
    np.testing.assert_allclose(np.ravel(program(data, X)[:2]), model(X))


def test_objectives_stay_separate_outputs():
    model = MODELS["scan"]
    program, data = traced(
        lambda x: (model(x)[0], jnp.sum(model(x))), constraints={"type": "eq", "fun": lambda x: model(x)[2]}
    )
    blocks, c, _ = program.in_blocks(data, jnp.asarray(X))
    assert len(blocks) == 2 and count(lambda x: program.in_blocks(data, x), "scan") == 2  # F's own two
    np.testing.assert_allclose(np.ravel([*blocks, c]), [model(X)[0], model(X).sum(), model(X)[2]])


@pytest.mark.parametrize("seed", range(4))
def test_repeated_arithmetic_is_differentiated_once_and_rightly(seed):
    terms = np.random.default_rng(seed).integers(3, size=(2, 30, 4)).tolist()
    term = lambda x, i, j, power, wave: (jnp.sin, jnp.cos, doubled(2))[wave](x[i]) * x[j] ** (1 + power)
    objective = lambda x: jnp.stack([sum(term(x, *t) / (2 + t[0]) for t in row) for row in terms])
    program, data = trace_functions(objective, (), [], parse_start(X)[1])[:2]
    values, jacobian, _ = jacobians.evaluate(program, "reverse", data, jnp.asarray(X))
    np.testing.assert_allclose(values, objective(X), rtol=1e-12)
    np.testing.assert_allclose(program(data, X)[0], objective(X), rtol=1e-12)
    np.testing.assert_allclose(jacobian, jax.jacrev(objective)(X), rtol=1e-12)
    equations = jax.make_jaxpr(program.in_blocks)(data, X).eqns
    assert sum(equation.primitive.name in ("sin", "cos") for equation in equations) <= 6
