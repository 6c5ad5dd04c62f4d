"""The set where a solution is negative, with the band in which its error bar leaves the sign open."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch

from hjsolve.errors import InputError
from hjsolve.plots import _fields

INSIDE, OPEN = "C0", "C1"
THINNING = 3  # bars cost far more than values, and each covers its neighbourhood, so every third one is computed


def negative_set(view: _fields.View, time: Any) -> None:
    solution, ax = view.solution, view.ax
    if len(view.free) != 2:
        raise InputError("A set is drawn over two axes. Use `at` to leave two free, or leave out `show`.")
    (x, y), values = _fields.section(solution, view.fixed, time)
    few = [axis[::THINNING] for axis in (x, y)]
    bars = solution.error(_fields.places(solution, view.fixed, few), time).reshape(*map(len, few))
    bars = bars[np.ix_(*(np.minimum((np.arange(len(a)) + 1) // THINNING, len(b) - 1) for a, b in zip((x, y), few)))]
    margin = np.where(np.isnan(values), np.nan, np.maximum(abs(values) - bars, -np.nanmax(abs(values))))
    for field, colour, alpha in ((values, INSIDE, 0.35), (margin, OPEN, 0.6)):
        if np.any(field < 0):
            ax.contourf(x, y, field.T, levels=[np.nanmin(field) - 1, 0], colors=[colour], alpha=alpha)
    if np.any(values < 0) and np.any(values > 0):
        ax.contour(x, y, values.T, levels=[0], **view.line_style(color=INSIDE, linestyle="solid"))
    keys = [Patch(color=INSIDE, alpha=0.35, label=f"{view.name} < 0"), Patch(color=OPEN, alpha=0.6, label="sign open")]
    ax.legend(handles=keys, fontsize="small")
    _fields._plane(view, x, y)
