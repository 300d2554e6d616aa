"""A `Problem` and its solver, run through the stages of `_front` to give a `Front`.

search            `Search`, one front a round at a time
rows, messages    its result, and its warnings
design            `Front.solve`, as a series of searches
sweeping          the fronts of `pareto_sweep`, as another
experiments       what a `Study` has been told, as the points of a surrogate
"""
