"""Curves for the picture of a verdict. They are good to about the width of a line."""

from dataclasses import replace

import numpy as np

from hjsolve.accuracy.options import Options
from hjsolve.accuracy.solve import solve
from hjsolve.minmax.representation import duality
from hjsolve.model.problems import ActionProblem
from hjsolve.model.solution import Solution
from hjsolve.verification.claims import Claim
from hjsolve.verification.verdict import Envelope, Profile


def profile(solution: Solution, claim: Claim, options: Options, through: np.ndarray) -> Profile:
    problem, box = solution.problem, solution.problem.box
    points = np.tile(through, (7 if claim.on_grids(problem) and problem.dimension > 1 else 121, 1))
    points[:, 0] = np.linspace(box.lower[0], box.upper[0], len(points))
    if problem.domain is not None and len(points := points[problem.domain.holds(points.T)]) < 2:
        points = np.vstack([points, through])
    points = points[np.argsort(points[:, 0])]
    values = solution(points)
    spread = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
    rough = replace(options, budget=15).aiming(
        points=box.wrap(points), tolerance=max(3e-3 * spread, options.aim.tolerance or 0)
    )
    return Profile(points[:, 0], values, claim.evaluate(problem, rough, None, 0.0).values)


def envelope(problem: ActionProblem, point: np.ndarray) -> Envelope:
    """t -> M(t, point) from the grid, and sup over c of S^c - ct for the same times."""
    times = problem.time * np.geomspace(0.125, 2.5, 36 if problem.dimension == 1 else 9)
    longer = problem.replace(time=times[-1])
    solution = solve(longer, points=[point], times=times, nodes={1: 257, 2: 65}.get(problem.dimension, 25))
    action = np.array([solution([point], t)[0] for t in times])
    tolerance = 1e-2 * np.median(abs(action[np.isfinite(action)])) + 1e-6 if np.isfinite(action).any() else 1.0
    lower = [duality(problem.replace(time=t), [point], tolerance=tolerance, budget=3).values[0] for t in times]
    return Envelope(point, times, action, np.array(lower))
