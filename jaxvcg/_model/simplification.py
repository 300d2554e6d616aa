"""Passes that simplify a jaxpr before it is differentiated.

Compilers call them dead code elimination, common subexpression elimination, and scalar replacement of
aggregates.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from jax.extend.core import Literal, Var

from .jaxprs import needed_equations, rebuilt, walk
from .trace import Trace

# These have no side effects, no jaxpr inside, and parameters that can be hashed.
_PURE_PRIMITIVES = frozenset(
    """abs add broadcast_in_dim convert_element_type cos div exp integer_pow log mul neg pow reshape sin slice
    sqrt square squeeze sub tanh""".split()  # noqa: SIM905
)
# The backward pass of the work that objectives have in common is compiled once for each of them.
_MAX_OBJECTIVES = 4


def eliminate_dead_code(trace: Trace) -> Trace:
    """Drop the equations and the values that no output needs. Equations with side effects stay.

    F often calls a model and takes one part of its result. The rest may have no derivative, and must not
    count towards F's estimated cost.
    """
    jaxpr = trace.jaxpr
    equations, live = needed_equations(jaxpr, jaxpr.outvars, with_effects=True)
    bound = {variable: value for variable, value in zip(jaxpr.invars, trace.values) if variable in live}
    return Trace(rebuilt(jaxpr, invars=[*bound, *trace.inputs], eqns=equations), list(bound.values()))


def _operand_key(atom: Any) -> Hashable:
    return (atom.aval, np.asarray(atom.val).tobytes()) if isinstance(atom, Literal) else atom


def eliminate_common_subexpressions(jaxpr: Any) -> Any:
    """An equivalent jaxpr, in which arithmetic that a formula repeats, such as each `x[0]`, is done once.

    XLA does this too, but only after JAX has differentiated every copy, which takes far longer. Calls and
    loops are left as they are.
    """
    first_results: dict[Hashable, Any] = {}
    equations = []

    def apply(equation: Any, operands: list[Any]) -> list[Any]:
        results = equation.outvars
        if equation.primitive.name in _PURE_PRIMITIVES and type(results[0]) is Var:
            key = equation.primitive, equation.ctx, *equation.params.items(), *map(_operand_key, operands)
            if first_results.setdefault(key, results) is not results:
                return first_results[key]
        equations.append(equation.replace(invars=operands))
        return results

    outputs = walk(jaxpr, [*jaxpr.constvars, *jaxpr.invars], apply)
    return rebuilt(jaxpr, eqns=equations, outvars=outputs)


def unstack_first_output(jaxpr: Any) -> Any:
    """A jaxpr that returns each entry of the first output separately, if it ends by joining a few scalars.

    Reverse mode through a joined vector runs every objective's backward pass for every row of the Jacobian,
    mostly on zeros. Apart, each pass runs once, and one objective's infinite slope cannot turn into NaN in
    another's row.
    """
    target, *others = jaxpr.outvars
    last = jaxpr.eqns[-1] if jaxpr.eqns else None
    if last is None or last.primitive.name != "concatenate" or last.outvars != [target] or target in others:
        return jaxpr
    if len(last.invars) > _MAX_OBJECTIVES or any(operand.aval.size != 1 for operand in last.invars):
        return jaxpr
    return rebuilt(jaxpr, eqns=jaxpr.eqns[:-1], outvars=[*last.invars, *others])
