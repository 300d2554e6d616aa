"""The user's functions as jaxprs: tracing them, simplifying them, and recognising them again.

F is traced at every call, so that it reads the present value of everything. A compiled kernel is reused when
the new trace computes the same thing as an earlier one. The modules, in the order that a call uses them:

- `trace` records the jaxpr. `closures`, `constants` and `randomness` deal with the Python state that F reads.
- `partial_evaluation` and `constant_folding` reduce a trace to a flat list of instructions. `equivalence`
  compares two such lists, and `indices` checks one for indices that are out of range.
- `value_numbering`, `simplification` and `scalars` rewrite the jaxpr.
- `program` holds the result. Its cache key comes from `fingerprint`, `callbacks` and `custom_derivatives`.
- `jacobians` differentiates a program, `cost` estimates its running time, and `rounding` its errors.
- `promotion` runs a float32 program in float64. `spec` is all that a kernel has compiled in.

`jaxprs` has the walk that these passes share. `transforms` tells whether the caller is itself inside `jit`,
`vmap` or `grad`.
"""
