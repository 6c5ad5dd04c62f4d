"""A time-dependent solution as a GIF."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from hjsolve import work
from hjsolve.accuracy.options import read_options
from hjsolve.accuracy.solve import solve_with
from hjsolve.errors import InputError
from hjsolve.model.solution import Solution
from hjsolve.plots.base import draw
from hjsolve.plots.solution import fixed_axes, section

FRAMES = 20
_MOST_NODES = {1: 801, 2: 101, 3: 41}


def animate(solution: Any, stream: BinaryIO) -> None:
    """One frame for each snapshot. With fewer than three, the problem is solved again on a modest grid for some."""
    if not isinstance(solution, Solution) or not solution.times:
        raise InputError("A GIF shows the solution of a time-dependent problem. Draw this result as .png.")
    if len(solution.times) < 3:
        solution = _with_snapshots(solution)
    times, fixed = sorted(solution.times), fixed_axes(solution, None)
    shown = np.array([section(solution, fixed, time)[1] for time in times])
    # The action is huge at early times, so there the last frame sets the scale.
    scale = shown[-1] if solution.problem.kind == "action" else shown
    known = scale[np.isfinite(scale)] if np.isfinite(scale).any() else np.zeros(1)
    margin = 0.03 * (np.ptp(known) or 1)
    frames = []
    with work.task("frames"):
        for k, time in enumerate(times):
            work.tick(k / len(times))
            frames.append(_frame(solution, time, known.min() - margin, known.max() + margin))
    durations = [120] * (len(frames) - 1) + [1200]
    frames[0].save(stream, format="gif", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _with_snapshots(solution: Solution) -> Any:
    """The problem solved again with the same scheme and options. A loaded solution knows only its scheme."""
    problem: Any = solution.problem
    nodes = np.minimum(solution.nodes, _MOST_NODES.get(problem.dimension, 15)).tolist()
    times = [problem.elapsed(s) for s in np.linspace(0, problem.time, FRAMES + 1)[1:]]
    modest = read_options(problem, nodes=nodes, times=times, scheme=solution.scheme)
    options = getattr(solution._origin, "options", modest)
    return solve_with(problem, replace(options, aim=modest.aim, scheme=modest.scheme))


def _frame(solution: Solution, time: float, low: float, high: float) -> Image.Image:
    canvas = FigureCanvasAgg(figure := Figure((5.6, 4.2), dpi=85))
    ax = figure.add_axes((0.14, 0.12, 0.78, 0.79))  # fixed, so that the frames do not jitter
    draw(solution, ax, time=time, levels=MaxNLocator(15).tick_values(low, high))
    if solution.problem.dimension == 1:
        ax.set_ylim(low, high)
        ax.legend(loc="upper right")
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
