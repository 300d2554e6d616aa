"""Functions that JAX cannot trace (`jac=`). Calls of F are taken to be the only cost.

function                  what the rest of the package sees
solver, solves            the compiled CG or SQP step, with as few Jacobians as will do
evaluator                 values and Jacobians, from `differences` with steps that suit the `noise`
simulator, returns, rows  F's results as rows of numbers
calls, workers, log       each point is evaluated once, on some worker, and written down
batches                   many points in one call, for `vectorized=True`
"""
