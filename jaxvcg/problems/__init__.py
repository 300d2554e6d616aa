"""Test problems: `get(name)`, for the names in `PAPER` and `BOUNDED`."""

from . import _bounded, _paper
from ._problem import Problem

__all__ = ["BOUNDED", "PAPER", "Problem", "get"]

PAPER = tuple(problem.name for problem in _paper.PROBLEMS)
"""The 40 unconstrained instances of Yahaya et al. (2024). Their box only says where starts are drawn."""

BOUNDED = tuple(problem.name for problem in _bounded.PROBLEMS)
"""Problems whose box binds. BNH, SRN and TNK have constraints too."""

_BY_NAME = {problem.name.lower(): problem for problem in _paper.PROBLEMS + _bounded.PROBLEMS}


def get(name: str) -> Problem:
    """The problem of this name, in any letter case."""
    if str(name).lower() not in _BY_NAME:
        raise ValueError(f"There is no problem named {name!r}. Choose from {', '.join(PAPER + BOUNDED)}.")
    return _BY_NAME[name.lower()]
