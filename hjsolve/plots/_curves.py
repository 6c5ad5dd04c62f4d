"""Characteristics and optimal paths, as curves over a picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hjsolve.errors import InputError
from hjsolve.model.grid import Box, scattered
from hjsolve.model.problems import EvolutionProblem
from hjsolve.model.solution import Path, Solution
from hjsolve.plots.base import axis_label


def characteristics(solution: Solution, count: int) -> list[Path]:
    """From smooth data, Hamilton's curves, which may cross. Otherwise the optimal paths to points across the box."""
    problem, box = solution.problem, solution.problem.box
    if not isinstance(count, int | np.integer) or not 0 < count <= 10_000:
        raise InputError("characteristics must be the number of curves to draw, such as 30.")
    count = 30 if count is True else count
    unit = (np.arange(count)[:, None] + 0.5) / count if box.dimension == 1 else scattered(count, box.dimension)
    points = box.lower + box.lengths * unit
    if isinstance(problem, EvolutionProblem) and problem.data is not None and problem.domain is None:
        return _flow(problem, points.T, problem.data.slope(points.T))
    return [solution.path(point) for point in points[np.isfinite(solution(points))]]


def _flow(problem: EvolutionProblem, x: np.ndarray, p: np.ndarray) -> list[Path]:
    from scipy.integrate import solve_ivp

    hamiltonian = problem.forward

    def rate(s: float, state: np.ndarray) -> np.ndarray:
        y, q = state.reshape(2, *x.shape)
        return np.ravel([hamiltonian.velocity(y, q, s), -hamiltonian.slope(y, q, s)])

    times = np.linspace(0, problem.time, 200)
    flow = solve_ivp(
        rate, times[[0, -1]], np.ravel([x, p]), t_eval=times, rtol=1e-5, atol=1e-7 * problem.box.lengths.min()
    )
    places = flow.y.reshape(2, *x.shape, -1)[0]
    return [Path(places[:, k].T, np.vectorize(problem.elapsed)(flow.t), np.nan) for k in range(x.shape[1])]


def overlay(ax: Any, box: Box, free: Sequence[int], paths: Sequence[Path], **style: Any) -> None:
    """Draw paths on two free axes, or on one against time. They are broken where they wrap."""
    for path in paths:
        points = np.where(box.periodic, box.wrap(path.points), path.points)
        jumps = 1 + np.flatnonzero(np.any((abs(np.diff(points, axis=0)) > box.lengths / 2) & box.periodic, axis=1))
        second = points[:, free[1]] if len(free) == 2 else path.times
        ax.plot(*(np.insert(column, jumps, np.nan) for column in (points[:, free[0]], second)), **style)
    if paths and len(free) == 1:
        ax.set(xlabel=axis_label(free[0], box.dimension), ylabel="$t$", xlim=(box.lower[free[0]], box.upper[free[0]]))
        ax.margins(y=0)
