"""Bayesian optimisation, for an F that may be called only dozens of times.

schedule           `pareto_front` as a loop over `ask`; a `Study` leaves that loop to the user
search             which point to evaluate next, and what the evaluated ones are truly worth
model              what is known of all the objectives, the constraints and the failures together
gaussian_process   the model of one objective or constraint
improvement        the expected gain in hypervolume
region             the variables as the model sees them, and random moves within their constraints
"""
