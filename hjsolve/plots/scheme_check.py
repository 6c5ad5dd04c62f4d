"""The counterexample to the monotonicity of a step."""

from typing import Any

import numpy as np

from hjsolve.errors import InputError
from hjsolve.plots.base import axis_label, draw
from hjsolve.verification.scheme_check import SchemeCheck

REACH = 4  # nodes that are shown on either side


@draw.register
def _(check: SchemeCheck, ax: Any) -> None:
    """The two fields along the axis on which the raised node and the one that falls are furthest apart."""
    if (reversal := check.counterexample) is None:
        raise InputError("Only a counterexample to monotonicity can be drawn, and none was found.")
    grid = check.problem.box.grid(check.problem.box.cells(check.nodes))
    k = int(np.argmax(abs(np.subtract(reversal.node, reversal.raised))))
    first, last = sorted([reversal.node[k], reversal.raised[k]])
    near = slice(max(first - REACH, 0), last + REACH + 1)
    line: Any = (*reversal.raised[:k], near, *reversal.raised[k + 1 :])
    ax.plot(grid.axes[k][near], reversal.upper[line], "o--", label="upper")
    ax.plot(grid.axes[k][near], reversal.lower[line], "o-", label="lower")
    ax.axvline(grid.axes[k][reversal.node[k]], color="0.5", linewidth=1, label="where a step reverses their order")
    ax.set(xlabel=axis_label(k, grid.dimension), ylabel="$u$")
    ax.set_title("The step is not monotone", fontsize="medium")
    ax.legend(fontsize="small")
