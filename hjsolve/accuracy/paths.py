"""Optimal paths: characteristics traced backwards through a computed solution."""

import functools
from typing import Any

import numpy as np

from hjsolve import work
from hjsolve.accuracy.ladder import Ladder
from hjsolve.errors import InputError, SolverError
from hjsolve.model.convexity import directions, least
from hjsolve.model.field import Field
from hjsolve.model.grid import Cells, describe
from hjsolve.model.problems import ActionProblem, EvolutionProblem, GridProblem, StationaryProblem
from hjsolve.model.solution import Path

MOST_CELLS = {1: 1024, 2: 160, 3: 40}  # a path through time needs many snapshots


def optimal_path(problem: GridProblem, ladder: Ladder, cells: Cells, point: np.ndarray) -> Path:
    if not np.isfinite(list(ladder.run(cells).fields.values())[-1](point[None])[0]):
        raise InputError(f"No path reaches {describe(point)}: the value there is infinite.")
    if isinstance(problem, StationaryProblem):
        return _descend(problem, ladder.run(cells).fields[0.0], problem.box.lengths / cells, point)
    assert isinstance(problem, EvolutionProblem)
    ladder.method.analysis.require_convex("An optimal path")
    return _rewind(problem, ladder, tuple(min(n, MOST_CELLS.get(len(cells), 16)) for n in cells), point)


def _confine(problem: GridProblem, x: np.ndarray, boxed: bool) -> np.ndarray:
    """The nearest place to x that a path may visit. Periodic axes stay unwrapped, so that the path is unbroken."""
    box = problem.box
    x = np.where(box.periodic, x, box.wrap(x)) if boxed else x
    if problem.domain is not None and not problem.domain.holds(x):
        foot = problem.domain.project(x[None])[0]
        return foot + 1e-9 * box.lengths * problem.domain.normal(foot[None])[0] if np.isfinite(foot).all() else x
    return x


def _momentum(field: Field, problem: GridProblem, x: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The gradient at x. On a ridge, where two routes tie, interpolation would average them, so one side is taken."""
    offsets = np.vstack([np.zeros(len(x)), 2.5 * spacing * _stencil(len(x))])
    around = np.transpose(problem.box.repeat((x + offsets).T))
    values, slopes = field(around), field.gradient(around)
    pairs = np.arange(1, len(offsets)).reshape(2, -1)
    rises = np.sum(slopes * offsets, axis=1)
    falls = np.where(
        np.isfinite(values[pairs]).all(axis=0), -rises[pairs].sum(axis=0), 0.0
    )  # positive where it is concave
    sides = pairs[:, np.argmax(falls)]
    turn, (first, second) = np.linalg.norm(np.subtract(*slopes[sides]) * spacing), slopes[sides]
    sharp = falls.max() > 0 and turn > 0.3 * np.linalg.norm(first * spacing)
    averaged = all(np.linalg.norm((slopes[0] - side) * spacing) > 0.05 * turn for side in (first, second))
    # The solution is the lower of the two branches, each carried to x along its tangent plane.
    return slopes[sides[np.argmin((values - rises)[sides])]] if sharp and averaged else slopes[0]


@functools.cache
def _stencil(dimension: int) -> np.ndarray:
    half = np.eye(dimension) if dimension != 2 else directions(2, 0)[[0, 3, 7, 12]]
    return np.vstack([half, -half])


def _descend(problem: StationaryProblem, field: Field, spacing: np.ndarray, point: np.ndarray) -> Path:
    """Follow -dH/dp by the midpoint rule in arc length, which passes rest points that would take for ever in time."""
    H, box, level = problem.hamiltonian, problem.box, problem.level
    stride = (
        np.maximum(spacing / 2, box.lengths / 500)
        if problem.domain is None
        else np.maximum(spacing, box.lengths / 1000)
    )

    def flow(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = _momentum(field, problem, x, spacing)
        return H.velocity(box.repeat(x), p), p

    points, durations, costs, escapes = [point], list[Any](), list[Any](), 0
    for count in range(most := 12_000):
        x = points[-1]
        if (start := _arrival(problem, x, np.maximum(stride, spacing), field)) is not None:
            break
        first = flow(x)[0]
        middle = _confine(problem, x - 0.5 * first / (np.linalg.norm(first / stride) or 1), True)
        v, p = flow(middle)
        speed = np.linalg.norm(v / stride)
        if not speed > 0 or (count % 12 == 11 and np.linalg.norm((x - points[-12]) / stride) < 3):
            escapes += 1
            points.append(_downhill(field, problem, x, (2 + escapes) * np.maximum(stride, spacing)))
            durations.append(np.inf)
            costs.append(float(np.subtract(*field(box.wrap(np.array([x, points[-1]]))))))
            continue
        points.append(_confine(problem, x - v / speed, True))
        durations.append(np.linalg.norm((x - points[-1]) / stride) / speed)
        costs.append(p @ (x - points[-1]))
        work.tick(count / most)
    else:
        raise SolverError(
            f"The path from {describe(point)} did not reach a source. Use a finer grid, or a smaller tolerance."
        )
    base = 0.0 if problem.data is None else float(problem.data.at(box.repeat(start)))
    costs.append(field(box.wrap(x)[None])[0] - base)  # the last cell or two
    speed = np.linalg.norm(flow(x)[0])
    durations.append(np.linalg.norm(x - start) / speed if speed else 0.0)
    times = np.concatenate([[0], np.cumsum(durations[::-1])])
    if len(points) > 1 and least(H, box.wrap(start)[:, None])[0].item() >= level - 1e-14 * abs(level):
        times = np.concatenate(
            [[-np.inf], times[1:] - times[1]]
        )  # leaving a rest point at the critical level takes for ever
    return Path(np.array([*points, start])[::-1], times, base + float(np.sum(costs)))


def _downhill(field: Field, problem: GridProblem, x: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """At a rest point the flow says nothing, so step to the lowest place nearby. That takes for ever."""
    around = x + reach * directions(len(x), 0)
    return _confine(problem, around[np.argmin(field(problem.box.wrap(around)))], True)


def _arrival(problem: GridProblem, x: np.ndarray, reach: np.ndarray, field: Field) -> np.ndarray | None:
    """The source or the boundary point within reach of x where the path starts, if there is one."""
    if isinstance(problem, StationaryProblem) and problem.sources is not None:
        offsets = problem.box.offset(x, problem.sources)
        gaps = np.linalg.norm(offsets / reach, axis=1)
        return x - offsets[np.argmin(gaps)] if gaps.min() < 1.5 else None
    assert problem.domain is not None and problem.data is not None
    foot = problem.domain.project(x[None])[0]
    if not np.linalg.norm((x - foot) / reach) < 1.5:
        return None
    # Data that is too dear here is passed by.
    here = problem.box.wrap(x)[None]
    slack = 3 * np.linalg.norm(field.gradient(here)[0] * reach)
    return foot if problem.data.at(problem.box.repeat(foot)) <= field(here)[0] + slack else None


def _rewind(problem: EvolutionProblem, ladder: Ladder, cells: Cells, point: np.ndarray) -> Path:
    """Heun's method through snapshots. From a source or a boundary, the last stretch is a straight line."""
    H, box, spacing = problem.forward, problem.box, problem.box.lengths / cells
    singular = problem.data is None or problem.domain is not None
    times = problem.time * np.linspace(0, 1, 129) ** 1.5
    times = times[4:] if singular else times
    fields = ladder.method.run(cells, times.tolist()).fields

    def flow(x: np.ndarray, s: float) -> tuple[np.ndarray, float]:
        p = _momentum(fields[s], problem, x, spacing)
        v = H.velocity(box.repeat(x), p, s)
        return v, float(p @ v - H.at(box.repeat(x), p, s))

    points, cost = [point], 0.0
    for later, earlier in zip(times[::-1], times[-2::-1]):
        v, running = flow(points[-1], later)
        if _is_leaving(problem, fields[later], points[-1], np.maximum(spacing, 1.2 * abs(v) * (later - earlier))):
            break
        w, then = flow(_confine(problem, points[-1] - (later - earlier) * v, problem.domain is not None), earlier)
        points.append(_confine(problem, points[-1] - (later - earlier) * (v + w) / 2, problem.domain is not None))
        cost += (later - earlier) * (running + then) / 2
    elapsed, x = times[::-1][: len(points)].tolist(), points[-1]
    if singular:
        # The solution there is the cost of that last stretch, with the data.
        cost += float(fields[elapsed[-1]](np.array([box.repeat(x)]))[0])
        if isinstance(problem, ActionProblem):
            points.append(x - box.offset(x, problem.source))
        else:
            assert problem.domain is not None
            points.append(np.where(np.isfinite(foot := problem.domain.project(x[None])[0]), foot, x))
        speed = np.linalg.norm(flow(x, elapsed[-1])[0])
        early = len(elapsed) < len(times) and speed > 0
        elapsed.append(max(0.0, elapsed[-1] - np.linalg.norm(points[-1] - x) / speed) if early else 0.0)
    else:
        assert problem.data is not None
        cost += float(problem.data.at(box.repeat(x)))
    order = slice(None, None, 1 if problem.backward else -1)
    return Path(np.array(points)[order], np.array([problem.elapsed(s) for s in elapsed])[order], cost)


def _is_leaving(problem: EvolutionProblem, field: Field, x: np.ndarray, reach: np.ndarray) -> bool:
    return problem.kind == "exit" and _arrival(problem, x, reach / 1.5, field) is not None
