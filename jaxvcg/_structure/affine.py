"""Which kinks of a model have the same argument, found by following entrywise affine arithmetic.

`maximum(a - b, 0)`, `minimum(b, a)`, `abs(2 * (b - a))` and `where(a > b, a, b)` all bend where a = b.
"""

from typing import Any, NamedTuple

import numpy as np

from .labels import is_labelled

AffineForm = dict[int | None, Any]  # a coefficient for the id of each array, and the constant under None
_MOST_TERMS = 32  # a longer sum counts as one array
_COMPARISONS = {"gt": 1, "ge": 1, "lt": -1, "le": -1}


class _Test(NamedTuple):
    """A comparison, which is true where this form is positive."""

    form: AffineForm


def _combined(a: AffineForm, b: AffineForm, sign: int) -> AffineForm:
    return {key: a.get(key, 0) + sign * b.get(key, 0) for key in a | b}


def _scaled(form: AffineForm, factor: Any) -> AffineForm:
    return {key: value * factor for key, value in form.items()}


def factor_between(a: AffineForm, b: AffineForm) -> np.ndarray | None:
    """The constant array c for which a = c · b, if there is one."""
    lead = next((key for key, value in b.items() if key is not None and np.all(value != 0)), None)
    if lead is None:
        return None
    factor = a.get(lead, 0) / b[lead]
    is_same = lambda key: np.allclose(a.get(key, 0), factor * b.get(key, 0), rtol=1e-14, atol=0)
    return factor if np.all(np.isfinite(factor)) and all(map(is_same, a | b)) else None


class AffineForms:
    """An array of labels stands for a value, and is kept alive so that its id is not used again."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, Any]] = {}

    def _entry(self, value: Any) -> Any:
        if not is_labelled(value):
            return {None: np.asarray(value, float)}
        return self._known.setdefault(id(value), (value, {id(value): np.ones(())}))[1]

    def _result(self, name: str, operands: list[Any], forms: list[AffineForm]) -> AffineForm | _Test | None:
        if name in ("add", "sub"):
            return _combined(forms[0], forms[1], 1 if name == "add" else -1)
        if name in _COMPARISONS:
            return _Test(_scaled(_combined(forms[0], forms[1], -1), _COMPARISONS[name]))
        if name == "neg":
            return _scaled(forms[0], -1)
        if name == "mul" and not is_labelled(operands[0]):
            return _scaled(forms[1], forms[0][None])
        if is_labelled(operands[1]):
            return None
        return _scaled(forms[0], forms[1][None] ** (1 if name == "mul" else -1))

    def record(self, equation: Any, operands: list[Any], result: Any) -> None:
        name, is_real = equation.primitive.name, all(atom.aval.dtype.kind == "f" for atom in equation.invars)
        if name in ("add", "sub", "neg", "mul", "div", *_COMPARISONS) and is_real:
            found = self._result(name, operands, list(map(self._entry, operands)))
            if found is not None and len(found) <= _MOST_TERMS:
                self._known[id(result)] = result, found

    def difference(self, operands: list[Any]) -> AffineForm:
        """Of the two pieces of a kink. An `abs` has one operand."""
        forms = list(map(self._entry, operands))
        return forms[0] if len(forms) == 1 else _combined(forms[0], forms[1], -1)

    def sign_of_choice(self, which: Any, if_false: Any, if_true: Any) -> int:
        """1 if this `where` always takes the greater of its two values, −1 if the lesser, and otherwise 0."""
        test = self._entry(which)
        factor = (
            factor_between(self.difference([if_true, if_false]), test.form)
            if isinstance(test, _Test)
            else None
        )
        return 0 if factor is None else 1 if np.all(factor >= 0) else -1 if np.all(factor <= 0) else 0
