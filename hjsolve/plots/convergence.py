"""Convergence studies: error against spacing, and against time."""

import math
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from hjsolve.errors import choose
from hjsolve.plots.base import draw, finite, literal, panels
from hjsolve.verification.convergence_table import Convergence


@panels.register
def _(study: Convergence) -> list[dict[str, Any]]:
    return [{"show": "spacing"}, {"show": "time"}]


@draw.register
def _(study: Convergence, ax: Any, *, show: str = "spacing") -> None:
    timed = choose("picture", show, ("spacing", "time")) == "time"
    for name, rows in study.table.items():
        x = np.array([row.seconds if timed else row.spacing for row in rows])
        errors, order = (
            finite(np.maximum(study[name].errors, 1e-17 * bool(not study[name].errors.all()))),
            study[name].order,
        )
        floored = np.array([row.floored for row in rows])
        (line,) = ax.plot(x, errors, "o-", label=name + (f", order {order:.2f}" if math.isfinite(order) else ""))
        if floored.any():
            ax.plot(
                x[floored], errors[floored], "o", color=line.get_color(), markerfacecolor="white", label=rows[-1].mark
            )
    measured = any(np.isfinite(study[name].errors).any() for name in study.schemes)
    if measured:
        ax.set(xscale="log", yscale="log")
        if np.ptp(np.log10(ax.get_xlim())) < 2:
            ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.set(
        xlabel="seconds" if timed else "spacing $h$", ylabel=f"{'' if study.exact else 'estimated '}{study.norm} error"
    )
    ax.set_title(f"Against {literal(study.exact)}" if study.exact else "From the grids alone", fontsize="medium")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
