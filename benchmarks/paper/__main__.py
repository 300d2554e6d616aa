"""Rebuild Tables 2–3 and Figures 1–5 of the paper.

How the counts differ:

- The paper's iteration count, It, counts the start as 1. `n_iter` counts only the steps, and so does our
  Figure 1.
- Its function and gradient counts, Fe and Ge, count each objective separately, under a line search that takes
  tens of trials or more. `n_eval` counts joint evaluations of F and its Jacobian, so our Figures 2 and 3 show
  the same curves.
- Its times are for a single start, in MATLAB on another machine. Ours are the time for each start in a batch,
  after compiling.
- It never defines its constants μ₁ and μ₂, and they play no part here. Its Lemma 3.10 says WHS* where it
  means WLS*.

The paper names its problems but gives no formulas, so ours follow the sources in its Table 1:

- The starts for DGO2 are drawn from [−9, 9], because the range in the table leaves the function's domain.
- TE7 has two objectives, as in its source, although the table says three.
- For AP1, AP3, PNR and Lov5, public code in this field differs from the sources, so our results may not match
  the paper's.
- TE4, TE8 and DD1 each have an objective that is unbounded below.
"""

import argparse
from pathlib import Path

import jax

import jaxvcg
from benchmarks.common import print_machine
from benchmarks.paper.report import never_conjugate, plot_fronts, plot_profiles, summary, tables

METHODS = ("wyl", "whs", "wls", "whs*", "wls*", "prp+")
QUICK = ("MOP3", "SP1", "TE4", "FDS-1")

parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write to")
choice = parser.parse_args()

jax.config.update("jax_enable_x64", True)
choice.out.mkdir(parents=True, exist_ok=True)
print_machine()
problems = QUICK if choice.quick else jaxvcg.problems.PAPER
comparison = jaxvcg.compare(METHODS, problems, options=jaxvcg.Options.paper(), progress=True)
(choice.out / "tables.md").write_text(tables(comparison), encoding="utf-8")
(choice.out / "iterations.tex").write_text(comparison.to_latex("iterations"), encoding="utf-8")
plot_profiles(comparison).savefig(choice.out / "profiles.png", dpi=100)
plot_fronts().savefig(choice.out / "fronts.png", dpi=100)
print(summary(comparison))
never = list(filter(never_conjugate, problems))
print(f"WYL never had β > 0 on {len(never)} of {len(problems)} problems: {', '.join(never)}")
print(f"Wrote tables.md, iterations.tex, profiles.png and fronts.png to {choice.out}")
