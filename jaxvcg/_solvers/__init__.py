"""Where a problem gets its solver.

functions         the two kinds of F: traced by JAX, or plain Python
solver            what every solver states and does
methods           CG and SQP, which each kind of F drives in its own way
libraries         HiGHS and POUNCE, which need the structure of a traced F
surrogate         Bayesian optimisation, for plain Python with few calls
rule              which of them runs, from what `inspection` finds
"""
