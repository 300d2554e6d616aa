"""How one subproblem is solved, from one start.

`cg` is Algorithm 1 of the paper, and `sqp` is sequential quadratic programming. Each has its own state, and
the two functions of `Method`. Neither ever calls F: its state names the next point, and a driver in
`_runtime` evaluates F there and hands the result back (reverse communication).

`sparse` holds the two solvers that run on a library. The other modules are shared. No solver grants
`CONVERGED` but through the test of `optimality`, or through a proof by branch and cut.
"""
