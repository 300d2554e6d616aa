"""The figures that the paper reports."""

import csv
from pathlib import Path


def published() -> dict[tuple[str, str], dict[str, float]]:
    """By problem and method: iterations, function_evals, gradient_evals and seconds."""
    lines = Path(__file__).with_name("published.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {
        (row.pop("problem"), row.pop("method")): {key: float(value) for key, value in row.items()}
        for row in rows
    }
