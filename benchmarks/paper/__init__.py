"""The paper's experiments: `python -m benchmarks.paper`, or `run` with your own rules and problems."""

from .grid import METHODS, Row, run
from .report import plot_fronts, plot_profiles, summary, tables

__all__ = ["METHODS", "Row", "plot_fronts", "plot_profiles", "run", "summary", "tables"]
