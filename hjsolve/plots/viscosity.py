"""A candidate solution, and the places where it fails."""

from typing import Any

import numpy as np

from hjsolve.plots.base import axis_label, draw, finite, literal
from hjsolve.verification.claims import read_formula
from hjsolve.verification.viscosity import ViscosityCheck


@draw.register
def _(check: ViscosityCheck, ax: Any) -> None:
    """Along the first axis through each failure, with the slope of the test function that shows it."""
    box, u = check.problem.box, check.function or read_formula(check.problem, check.formula).at
    line = np.linspace(box.lower[0], box.upper[0], 801)
    if not check.failures:
        time = getattr(check.problem, "reported_time", 0.0)
        ax.plot(line, finite(u([line, *(box.lower + box.upper)[1:] / 2], t=time)), label=f"a viscosity {check.side}")
    for failure in check.failures:
        x, t = failure.point, failure.time or 0.0
        when = "" if failure.time is None else f", t = {t:.3g}"
        label = f"no {failure.side}: {failure.where}{when}"
        (curve,) = ax.plot(line, finite(u([line, *x[1:]], t=t)), label=label)
        ax.plot(x[0], finite(value := u(x, t=t)), "o", color=curve.get_color())
        if failure.slope is not None:
            reach = box.lengths[0] * np.array([-0.12, 0.12])
            ax.plot(x[0] + reach, value + failure.slope[0] * reach, "--", color=curve.get_color())
    ax.set(xlabel=axis_label(0, box.dimension), ylabel="$u$")
    ax.set_title(f"u = {literal(check.formula)}", fontsize="medium")
    ax.legend(fontsize="small")
