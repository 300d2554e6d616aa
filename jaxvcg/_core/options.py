"""The settings that shape the compiled kernel."""

import dataclasses
import numbers
from typing import Any, Literal, get_args, get_origin

QP = Literal["auto", "qpax", "active-set"]


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Choose from {', '.join(map(repr, choices))}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Settings of the solver, passed as `options=`.

    An `Options` is immutable, and each distinct one compiles the solver again. A solver warns if you change a
    setting that it ignores. `Options.paper` gives the settings of the paper, Yahaya et al. (2024), whose
    equation numbers are used here. The reasons for the defaults are in docs/method.md.

    Args:
        solver: Which solver runs. One that cannot take the problem raises a `ValueError` at the solve.

            - `"auto"` chooses from the call and from the model's size and structure. If `driver` or
              `batching` is set, it chooses only between CG and SQP. If any option is set, it does not
              choose the surrogate.
            - `"cg"` is the paper's conjugate gradient method. It takes bounds and a cone.
            - `"sqp"` is quasi-Newton sequential quadratic programming. It also takes constraints and a
              preference.
            - `"interior-point"` is for large sparse models, and `"linear"` is for linear ones, with or
              without integers. They read no other setting, and do not run under `jit` or `vmap`. See
              docs/sparse.md.
            - `"surrogate"` is Bayesian optimisation, for the front of an F that may be called only dozens or
              hundreds of times. It calls F as plain Python, and reads no other setting. See
              docs/simulators.md.
        rho: The line search's sufficient decrease constant, ρ in (2.19) and (2.20).
        line_search: What CG's line search requires of a step. `"wolfe"` is the Wolfe conditions. `"armijo"`
            is sufficient decrease alone. `"nonmonotone"` is sufficient decrease from each objective's
            greatest value at the last five iterates. See docs/research.md.
        sigma: The curvature constant σ of the Wolfe conditions, which need 0 < ρ < σ < 1.
        wolfe: `"strong"` for the strong Wolfe conditions (2.20), or `"standard"` for (2.19).
        approximate_decrease: Whether CG judges a step by its slopes where the change in F is lost in
            rounding.
        sufficient_descent: The constant c of the sufficient descent condition (2.15), between 0 and 1. If a
            direction fails that condition, CG restarts with the steepest descent direction.
        reset: Whether to apply the paper's Remark 3.3 to the five rules of the Wei–Yao–Liu class: β is 0
            unless the `cross_slope` of `ConjugacyTerms` is positive.
        scaling: How the objectives are scaled. `"curvature"` divides each by its curvature along the last
            step, and also restarts CG when conjugacy is lost (Powell's restart). `"paper"` uses the fixed
            factors (4.1). `"none"` leaves them as they are.
        stop: The stopping test. `"relative"` does not depend on the units of the objectives. `"paper"` stops
            when v ≥ −tol, with v as in `descent_direction`; a solve with constraints or a preference refuses
            it.
        metric: `"auto"` learns a quasi-Newton (BFGS) metric: always in SQP, and in CG once a solve is slow or
            stuck. `"none"` never does. Use `"none"` to compare CG rules.
        jacobian: The mode of automatic differentiation, `"forward"` or `"reverse"`. `"auto"` is forward if
            there are no more variables than objectives, or if F has no reverse mode; for the constraints it
            chooses again in the same way.
        qp: How the quadratic program for the steepest descent direction is solved. `"auto"` uses a closed
            form for up to three objectives (or generators of a cone), and the qpax library for more. `"qpax"`
            always uses qpax. `"active-set"` uses an active-set method alone for more than three, which is
            faster.
        driver: How F and the solver are compiled. See docs/compiling.md.

            - `"fused"` compiles both into one loop. It is the fastest for a cheap F that is solved many
              times.
            - `"stepped"` compiles them separately and alternates them from Python. It suits an F that you
              often edit, or one that is slow to compile or run.
            - `"auto"` is stepped for `pareto_front` and for a large F on a CPU, and otherwise fused. Under
              `jit` or `vmap`, and across machines, the driver is always fused.
        batching: How the starts of a batch run. `"serial"` runs them one after another in compiled loops, and
            `"vmap"` runs them side by side. `"auto"` is serial on a CPU, and one wide `vmap` on other
            devices. On a CPU outside `jit`, `"vmap"` gives each core a few starts at a time.
        chunk_size: The most starts in one call of the compiled solver, and the most that run side by side.
            `None` chooses from the problem's size. Set it if a GPU runs out of memory.

    Raises:
        ValueError: If a choice is not known, or a number is out of range.
        TypeError: If a flag is not `True` or `False`.

    Examples:
        >>> import dataclasses
        >>> import jaxvcg
        >>> options = jaxvcg.Options(solver="cg", sigma=0.5)
        >>> dataclasses.replace(options, wolfe="standard").sigma
        0.5
    """

    solver: Literal["auto", "cg", "sqp", "interior-point", "linear", "surrogate"] = "auto"
    rho: float = 1e-4
    line_search: Literal["wolfe", "armijo", "nonmonotone"] = "wolfe"
    sigma: float = 0.1
    wolfe: Literal["strong", "standard"] = "strong"
    approximate_decrease: bool = True
    sufficient_descent: float = 0.4
    reset: bool = False
    scaling: Literal["curvature", "paper", "none"] = "curvature"
    stop: Literal["relative", "paper"] = "relative"
    metric: Literal["auto", "none"] = "auto"
    jacobian: Literal["auto", "forward", "reverse"] = "auto"
    qp: QP = "auto"
    driver: Literal["auto", "fused", "stepped"] = "auto"
    batching: Literal["auto", "serial", "vmap"] = "auto"
    chunk_size: int | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if get_origin(field.type) is Literal:
                check_choice(field.name, value, get_args(field.type))
            elif field.type is bool and not isinstance(value, bool):
                raise TypeError(f"{field.name} must be True or False, got {value!r}.")
            elif field.type is float and not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
                raise ValueError(f"{field.name} must be a number between 0 and 1, got {value!r}.")
        if self.line_search == "wolfe" and self.sigma <= self.rho:
            raise ValueError(
                f"The Wolfe conditions need 0 < rho < sigma < 1, got rho={self.rho} and sigma={self.sigma}."
            )
        size = self.chunk_size
        if size is not None and not (isinstance(size, numbers.Integral) and size >= 1):
            raise ValueError(f"chunk_size must be a positive integer or None, got {size!r}.")

    @classmethod
    def paper(cls, **overrides: Any) -> "Options":
        """Return the settings of the experiments in section 4 of Yahaya et al. (2024).

        They run a CG rule as the paper writes it. Five settings differ from the defaults:

        | Setting                | Default       | Paper     |
        |------------------------|---------------|-----------|
        | `scaling`              | `"curvature"` | `"paper"` |
        | `stop`                 | `"relative"`  | `"paper"` |
        | `reset`                | `False`       | `True`    |
        | `approximate_decrease` | `True`        | `False`   |
        | `metric`               | `"auto"`      | `"none"`  |

        Args:
            **overrides: Any settings of `Options`, which replace the paper's.

        Returns:
            The `Options`.

        Examples:
            >>> import jaxvcg
            >>> options = jaxvcg.Options.paper(scaling="none")
            >>> options.stop, options.scaling
            ('paper', 'none')
        """
        settings: dict[str, Any] = dict(
            scaling="paper", stop="paper", reset=True, approximate_decrease=False, metric="none"
        )
        return cls(**(settings | overrides))
