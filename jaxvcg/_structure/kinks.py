"""The epigraph form of a model, in which a new variable stands in for each `max`, `min` and `abs`.

To minimise max(a, b), minimise a new t under the constraints a ≤ t and b ≤ t. That is exact if nothing gains
from a t that is too large: every objective must rise with t, and so must every constraint with an upper
limit, while one with a lower limit must fall. For `min` the directions are the opposite. A kink is replaced
only if it reaches the results through sums, constant factors and other kinks, and is outside any branch or
`while` loop.

Kinks of one argument d may be convex together and not alone, as in 3·max(d, 0) + min(d, 0). Each is then
written with one shared variable for |d|. Only the size of their coefficients tells whether that is exact.
"""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.jaxprs import bind, interpret, scan_counts
from .._model.trace import Trace, record
from .affine import AffineForm, AffineForms, factor_between
from .labels import Labels, compact, each, filled, is_labelled, labelled, union_of
from .operations import Analysis, joined
from .propagation import Propagation, inlined

KINKS = frozenset({"abs", "max", "min", "reduce_max", "reduce_min", "cummax", "cummin", "select_n"})
Place = tuple[int, ...]  # the ids of an equation and of the calls round it, since two calls may share a jaxpr
# The label j says that an entry rises with kink j, and −j that it falls. 0 stands for x, and ±1 for any kink
# or jump that cannot be replaced.
_X, _OTHERS, _FIRST = frozenset({0}), frozenset({1, -1}), 2
_MOST_COMPARED = 200  # kinks that are of no use alone; the search for those of one argument is quadratic


class Kink(NamedTuple):
    equation: Any
    sign: int  # 1 if it is convex, and −1 if it is concave
    repeats: int  # by the scans round it
    shares: tuple[Place, np.ndarray] | None = None  # its |d| is this factor times the variable of that place

    @property
    def size(self) -> int:
        return self.repeats * self.equation.outvars[0].aval.size


class Kinks(NamedTuple):
    replaceable: dict[Place, Kink]  # in the order in which they first run
    has_others: bool  # whether the model would still not be smooth
    shared: dict[Place, Kink] | None = None  # in place of the first, if their coefficients allow it

    @property
    def owners(self) -> dict[Place, Kink]:
        """Those that have variables of their own."""
        return {at: kink for at, kink in self.replaceable.items() if not kink.shares or kink.shares[0] == at}

    @property
    def added(self) -> int:
        return sum(kink.size for kink in self.owners.values())


@functools.lru_cache(maxsize=1024)
def _mirrored(labels: Labels) -> Labels:
    return frozenset(-label for label in labels)


class _Directions(Analysis):
    def __init__(self) -> None:
        self.kinks: dict[Place, Kink] = {}
        self.arguments: dict[Place, AffineForm] = {}  # of the entrywise ones outside loops
        self.visits: Counter[Place] = Counter()  # fewer than its repeats, if a step of a scan is constant
        self._numbers: dict[Place, int] = {}
        self._forms = AffineForms()

    def negated(self, a: np.ndarray) -> np.ndarray:
        return (
            a if all(labels == _mirrored(labels) for labels in set(compact(a).flat)) else each(_mirrored, a)
        )

    def product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.either_sign(joined(a, b))

    def switched(self, *arrays: np.ndarray) -> np.ndarray:
        return self.either_sign(joined(*arrays, *[filled(_OTHERS)] * (not self.smooth_depth)))

    def kinked(self, equation: Any, a: np.ndarray, sign: int = 0) -> np.ndarray:
        if self.depth or equation.outvars[0].aval.dtype.kind != "f":
            return self.switched(a)
        place = (*self.calls, id(equation))
        sign = sign or (-1 if equation.primitive.name.endswith("min") else 1)
        self.kinks[place] = Kink(equation, sign, self.repeats)
        self.visits[place] += 1
        return joined(
            a, filled(frozenset({sign * self._numbers.setdefault(place, _FIRST + len(self._numbers))}))
        )

    def apply(self, equation: Any, operands: list[Any]) -> np.ndarray | None:
        name, place = equation.primitive.name, (*self.calls, id(equation))
        is_choice = name == "select_n" and len(operands) == 3 and is_labelled(operands[0])
        sign = self._forms.sign_of_choice(*operands) if is_choice else 0
        pieces = operands[1:] if sign else operands
        result = self.kinked(equation, joined(*pieces), sign) if sign else super().apply(equation, operands)
        if place in self.kinks and self.repeats == 1 and not name.startswith(("reduce", "cum")):
            self.arguments[place] = self._forms.difference(pieces)
        return result

    def record(self, equation: Any, operands: list[Any], result: np.ndarray) -> None:
        if self.repeats == 1:
            self._forms.record(equation, operands, result)


def _sharing(analysis: _Directions, places: list[Place]) -> dict[Place, Kink] | None:
    """These kinks and all others of the same arguments, unless one has its argument to itself."""
    found: dict[Place, Kink] = {}
    arguments, kinks = analysis.arguments, analysis.kinks
    shape = lambda place: kinks[place].equation.outvars[0].aval.shape
    for place in places:
        if place in found:
            continue
        alike = [other for other in arguments if place in arguments and shape(other) == shape(place)]
        factors = {other: factor_between(arguments[other], arguments[place]) for other in alike}
        group = {
            other: np.abs(factor)
            for other, factor in factors.items()
            if factor is not None and np.all(factor)
        }
        if len(group) < 2:
            return None
        first = next(iter(group))
        found |= {
            other: kinks[other]._replace(shares=(first, group[other] / group[first])) for other in group
        }
    return found


def find_kinks(trace: Trace, stays_low: np.ndarray, stays_high: np.ndarray, most_work: float) -> Kinks:
    """The flags say which objectives and constraints are wanted low, and which high. Some are both."""
    analysis, x = _Directions(), filled(_X, trace.inputs[0].aval.shape)
    with np.errstate(all="ignore"):
        f, c, _ = Propagation(analysis, most_work).run(trace.jaxpr, [*trace.values, x], [True, True, False])
        rows = np.concatenate([labelled(f), labelled(c)])
        wanted_low = union_of(rows[stays_low]) | _mirrored(union_of(rows[stays_high]))
        numbered = list(enumerate(analysis.kinks.items(), _FIRST))
        wanted_low |= {-j for j, (place, kink) in numbered if analysis.visits[place] != kink.repeats}
        replaceable = dict(kink for j, kink in numbered if j in wanted_low and -j not in wanted_low)
        others, has_jumps = [place for j, (place, _) in numbered if -j in wanted_low], 1 in wanted_low
        shared = _sharing(analysis, others) if 0 < len(others) <= _MOST_COMPARED and not has_jumps else None
    if shared:
        both = replaceable | shared
        shared = {place: both[place] for place in analysis.kinks if place in both}
    return Kinks(replaceable, has_jumps or bool(others), shared)


Replace = Callable[[Place, list[Array], dict[Place, Array]], tuple[Array, list[Array]]]


def _evaluate(
    jaxpr: Any, operands: Sequence[Any], within: Place, variables: dict[Place, Array], replace: Replace
) -> tuple[list[Any], list[Array]]:
    """As `eval_jaxpr`, with `replace` in the places of the variables. Also gives the new constraints."""
    rows: list[Array] = []

    def apply(equation: Any, inputs: list[Any]) -> list[Any]:
        here = (*within, id(equation))
        if here in variables:
            result, new = replace(here, inputs, variables)
            results = [result]
        elif not any(place[: len(here)] == here for place in variables):
            return bind(equation, inputs)
        elif equation.primitive.name == "scan":
            results, new = _scan(equation.params, inputs, here, variables, replace)
        else:
            results, new = _evaluate(inlined(equation), inputs, here, variables, replace)
        rows.extend(map(jnp.ravel, new))
        return results

    return interpret(jaxpr, operands, apply), rows


def _scan(
    params: dict[str, Any], inputs: list[Any], here: Place, variables: dict[Place, Array], replace: Replace
) -> tuple[list[Any], list[Array]]:
    """Each step gets its own part of the variables."""
    (first, carried), length = scan_counts(params), params["length"]
    own = {
        place: value.reshape(length, -1) for place, value in variables.items() if place[: len(here)] == here
    }

    def step(carry: list[Any], given: Any) -> Any:
        operands = [*inputs[:first], *carry, *given[0]]
        results, rows = _evaluate(params["jaxpr"], operands, here, given[1], replace)
        return results[:carried], (results[carried:], rows)

    carry, given = inputs[first : first + carried], (inputs[first + carried :], own)
    carry, (stacked, rows) = lax.scan(step, carry, given, length, params["reverse"])
    return [*carry, *stacked], rows


def _replaced(kink: Kink, operands: list[Array], variable: Array) -> tuple[Array, list[Array]]:
    """The kink's value in terms of its variable, and what must then be at most 0."""
    name, params = kink.equation.primitive.name, kink.equation.params
    pieces = [operands[0], -operands[0]] if name == "abs" else operands[name == "select_n" :]
    if kink.shares:
        gap = operands[0] if name == "abs" else pieces[0] - pieces[1]
        distance = kink.shares[1].astype(variable.dtype) * variable
        value = distance if name == "abs" else (pieces[0] + pieces[1] + kink.sign * distance) / 2
        return value, [gap - variable, -gap - variable]
    rows = [piece - jnp.expand_dims(variable, params.get("axes", ())) for piece in pieces]
    if name.startswith("cum"):
        rows.append(jnp.diff(variable, axis=params["axis"]) * (1 if params["reverse"] else -1))
    return variable, [kink.sign * row for row in rows]


def epigraph_form(trace: Trace, kinks: Kinks) -> Trace:
    """A trace of x and the new variables. The new constraints come last, and are to be at most 0."""
    like, owners = trace.inputs[0].aval, kinks.owners

    def replace(
        place: Place, operands: list[Array], variables: dict[Place, Array]
    ) -> tuple[Array, list[Array]]:
        kink = kinks.replaceable[place]
        result = kink.equation.outvars[0].aval
        value, rows = _replaced(kink, operands, variables[place].reshape(result.shape).astype(result.dtype))
        return value, [row.astype(like.dtype) for row in rows if place in owners]

    def model(values: list[Any], extended: Array) -> tuple[Array, Array, Array]:
        x, *added = lax.split(extended, [like.size, *(kink.size for kink in owners.values())])
        own = dict(zip(owners, added))
        variables = {
            place: own[kink.shares[0] if kink.shares else place] for place, kink in kinks.replaceable.items()
        }
        (f, c, _), rows = _evaluate(trace.jaxpr, [*values, x], (), variables, replace)
        return f, jnp.concatenate([c, *rows]), x[:0]

    extended = jax.ShapeDtypeStruct((like.size + kinks.added,), like.dtype)
    return record(model, trace.values, extended, objects=[])
