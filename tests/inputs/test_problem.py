"""Inputs as people type them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jaxvcg
from jaxvcg import Cone, Options
from tests.helpers import STARTS, jacobians, off_segment, spheres
from tests.inputs.reading import box

WHOLE = np.array([[5, -1, 3], [0, 4, 7]])


@pytest.mark.parametrize(
    "starts",
    [
        WHOLE,
        WHOLE.tolist(),
        jnp.asarray(WHOLE),
        list(WHOLE),
        ((5, -1.0, 3), (0, 4, 7)),
        pandas.DataFrame(WHOLE),
        pandas.DataFrame(WHOLE).astype({0: "Int64", 1: float}),
    ],
)
def test_forms_of_starts(starts):
    np.testing.assert_array_equal(
        jaxvcg.solve_batch(spheres, starts).x, jaxvcg.solve_batch(spheres, 1.0 * WHOLE).x
    )


@pytest.mark.parametrize("shape", [list, tuple, lambda f: f[:, None]])
def test_forms_of_values(shape):
    solution = jaxvcg.solve_batch(lambda x: shape(spheres(x)), STARTS)
    np.testing.assert_allclose(solution.x, jaxvcg.solve_batch(spheres, STARTS).x, atol=1e-9)


def test_scalars():
    solution = jaxvcg.solve(lambda x: jnp.cosh(x - 3), 0)
    assert solution.x.shape == () and solution.f.shape == (1,) and solution.x == pytest.approx(3, abs=1e-8)


def test_pytree_variables():
    objective = lambda p: spheres(jnp.append(p["w"], p["b"]))
    solution = jaxvcg.solve_batch(objective, {"w": STARTS[:, None, :2], "b": STARTS[:, 2]})
    assert solution.x["w"].shape == (24, 1, 2) and solution.x["b"].shape == (24,)
    assert off_segment(np.c_[solution.x["w"][:, 0], solution.x["b"]]) < 1e-5
    path = jaxvcg.history(objective, {"w": [[4.0, 1.0]], "b": 0})
    np.testing.assert_allclose(np.diff(path.x["b"]), path.step * path.direction["b"], atol=1e-12)


@pytest.mark.parametrize(("typed", "meant"), [("WYL", "wyl"), ("PRP+", "prp+"), ("prp", "prp+")])
def test_spellings_of_methods(typed, meant):
    solve = lambda method: jaxvcg.solve_batch(spheres, STARTS, method=method).x
    np.testing.assert_array_equal(solve(typed), solve(meant))


def test_no_starts():
    solution = jaxvcg.solve_batch(spheres, np.zeros((0, 3)))
    assert solution.x.shape == (0, 3) and solution.f.shape == (0, 2) and "0 of 0" in str(solution)


class Unhashable:
    __hash__ = None

    def __call__(self, x):
        return spheres(x)


@pytest.mark.parametrize(
    "objective", [functools.partial(spheres, shift=0.0), Unhashable(), Unhashable().__call__]
)
def test_kinds_of_callable(objective):
    assert off_segment(jaxvcg.solve_batch(objective, STARTS).x) < 1e-5


def looping(x):
    return spheres(jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] / 2), (0, 4 * x))[1])


@jax.custom_vjp
def reverse_only(x):
    return x


reverse_only.defvjp(lambda x: (x, None), lambda _, g: (g,))


def test_objectives_with_one_mode():
    assert off_segment(jaxvcg.solve_batch(looping, STARTS).x) < 1e-5
    assert off_segment(jaxvcg.solve_batch(lambda x: spheres(reverse_only(x)), STARTS[:, :2]).x) < 1e-5


def test_objectives_that_call_libraries():
    def objective(x):
        shuffled = jnp.linalg.solve(jnp.diag(2 + 0 * x), 2 * x[jnp.array([2, 0, 1])])
        return spheres(jnp.sort(shuffled))

    assert off_segment(jaxvcg.solve_batch(objective, STARTS).x) < 1e-5


def test_args_that_shape_the_computation():
    objective = lambda x, count, kind: spheres(x[:count] if kind == "head" else x[-count:])
    for count in 1, 2:
        solution = jaxvcg.solve(objective, [5.0, 6.0, 7.0], args=(count, "head"))
        np.testing.assert_array_equal(solution.x[count:], [5, 6, 7][count:])
        assert off_segment(solution.x[:count]) < 1e-5


@pytest.mark.parametrize(
    ("objective", "starts", "keywords", "message"),
    [
        (spheres, STARTS, dict(method="newton"), r"'newton'.*wyl, whs"),
        (spheres, STARTS, dict(maxiter=3), "'maxiter'.*max_iter"),
        (spheres, STARTS, dict(sigma=0.3), r"Options\(sigma"),
        (spheres, STARTS, dict(tol=-1), "tol must"),
        (spheres, STARTS, dict(max_iter=2.5), "max_iter must"),
        (spheres, STARTS, dict(options={"sigma": 0.3}), "jaxvcg.Options"),
        (spheres, STARTS, dict(cone=Cone.tradeoff(3, 2)), "3 objectives, but there are 2"),
        (spheres, STARTS + 0j, {}, "complex"),
        (spheres, STARTS[0], {}, r"(?s)shape \(3,\).*starts\[:, None\]"),
        (spheres, [[1, 2], [3]], {}, "equal length"),
        (spheres, {"a": STARTS, "b": STARTS[1:]}, {}, "same leading axis"),
        (lambda x: jnp.outer(x, x), STARTS, {}, r"\(3, 3\).*\(m,\)"),
        (lambda x: (x, x.sum()), STARTS, {}, "one number per objective"),
        (lambda x: None, STARTS, {}, "returned NoneType"),
        (lambda x: np.sin(x), STARTS, {}, "NumPy.*jax.numpy"),
        (lambda x: x if x[0] > 0 else -x, STARTS, {}, "`if`.*jax.numpy.where"),
        (lambda x: float(x[0]), STARTS, {}, "Python number.*jax.numpy"),
        (looping, STARTS, dict(options=Options(jacobian="reverse")), "no reverse mode"),
    ],
)
def test_errors_come_before_any_compiling(objective, starts, keywords, message, compiles):
    before = len(compiles)
    with pytest.raises((ValueError, TypeError), match=message):
        jaxvcg.solve_batch(objective, starts, **keywords)
    assert len(compiles) == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(rho=0.2), "rho < sigma"),
        (dict(sigma=1), "sigma"),
        (dict(jacobian="back"), "'back'.*'reverse'"),
        (dict(chunk_size=0), "chunk_size"),
        (dict(reset="no"), "reset"),
    ],
)
def test_bad_options(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Options.paper(**settings)


@pytest.mark.parametrize(
    ("function", "args", "root"),
    [
        (lambda x, a, b=1: a - b * x[0], [1, 2], 0.5),
        (lambda x, a, b=1: a - b * x[0], np.array([1.0, 2.0]), 0.5),
        (lambda x, a, b=1: a - b * x[0], 7, 7),
        (lambda x, both: both[0] - both[1] * x[0], np.array([1.0, 2.0]), 0.5),
    ],
)
def test_a_constraints_args_are_unpacked_as_by_scipy(function, args, root):
    constraint = {"type": "eq", "fun": function, "args": args}
    assert jaxvcg.solve(lambda x: x @ x, [3.0], constraints=constraint).x == pytest.approx([root])


@pytest.mark.parametrize("n", [2, 3])
def test_bounds_as_labelled_columns(n):
    frame = pandas.DataFrame({"min": [0, 1, 2], "max": [5, np.inf, 7]}, index=list("abc"))[:n]
    for bounds in (
        frame,
        frame[["max", "min"]],
        frame.T,
        (frame["min"], frame["max"]),
        frame.replace(np.inf, None),
    ):
        np.testing.assert_array_equal(box(bounds, np.zeros(n)), frame.T)


def test_a_wider_cone_trims_the_pareto_set():
    solution = jaxvcg.solve_batch(spheres, 3 * STARTS, cone=Cone.tradeoff(2, 3))
    assert off_segment(solution.x, 0.5, 1.5) < 1e-5  # where the slopes t and 2 − t are within a factor 3
    np.testing.assert_allclose(
        np.einsum("bm,bmn->bn", solution.weights, jacobians(spheres, solution.x)), 0, atol=1e-4
    )


def test_a_narrower_cone_descends_in_its_own_order():
    cone = Cone.from_rays([[2, 1], [1, 2]])
    solution = jaxvcg.solve_batch(spheres, 3 * STARTS, cone=cone)
    assert off_segment(solution.x, -2, 4) < 1e-5 and off_segment(solution.x) > 0.5
    assert np.all((solution.f_start - solution.f) @ cone.generators.T >= 0)


def test_rays_and_inequalities_describe_one_cone():
    rays = np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1], [0, 0, 1]])
    generators = Cone.from_rays(rays).generators
    y = np.random.default_rng(0).normal(size=(500, 3))
    assert len(generators) == 4
    np.testing.assert_array_equal(
        np.all(y @ generators.T >= 0, axis=1), np.abs(y[:, :2]).sum(axis=1) <= y[:, 2]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cone.from_inequalities([[1, 1]]), "not pointed"),
        (lambda: Cone.from_inequalities([[1, 0], [-1, 0], [0, 1]]), "no interior"),
        (lambda: Cone.from_rays([[1, 0], [-1, 0], [0, 1]]), "not pointed"),
        (lambda: Cone.from_rays([[1, 1]]), "no interior"),
        (lambda: Cone.tradeoff(2, 1), "above 1"),
    ],
)
def test_bad_cones(make, message):
    with pytest.raises(ValueError, match=message):
        make()
