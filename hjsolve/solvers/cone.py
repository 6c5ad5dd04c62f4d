"""Infinite data, away from a source or a boundary, replaced by a steep cone.

The answer is unchanged wherever the optimal path starts with a momentum below the cone's slope. Its derivative with
respect to that slope is the distance from the source at which the path starts, so it tells where that is so.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hjsolve import work
from hjsolve.model.convexity import FAR, Line, directions
from hjsolve.model.field import Field, GridField, distance, spread_out
from hjsolve.model.grid import Box, Cells
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.schemes.stepper import BlowUp
from hjsolve.solvers.method import Change, Method, Run, Terms

NUDGE = 1.05  # the factor on the slopes that shows the derivative
STEEPER = Change(cone=NUDGE)
GAIN = 2.0  # an infinite slope is taken to add at most what this many times the present one would, at that derivative
SEARCH_SHARE = 0.4  # of the time that is left, for finding the slopes
FELT = 0.3  # cells: a path that seems to start this far from the source does
CLEAN = 0.02  # cells: a path that seems to start this near the source starts at it
SIDES = np.array([-1.0, 1.0])


def _momenta(H: Hamiltonian, x: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """For each axis and side, the least momentum that moves that way at that speed at one of the places x;
    inf if none.
    """
    lines = (Line.axis(H, x[..., None], k, SIDES) for k in range(H.dimension))
    found = np.array([np.min(line.minimiser(v) * np.ones((x.shape[1], 2)), axis=0) for line, v in zip(lines, speeds)])
    return np.where(found > np.sqrt(FAR), np.inf, found)


def surroundings(box: Box, place: np.ndarray) -> np.ndarray:
    """A place and some near it, as columns. Rates can vanish at a source, which then says nothing of the speeds."""
    return box.wrap(place + box.lengths * np.array([[0], [-0.05], [0.05]])).T


def first_slopes(H: Hamiltonian, x: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """A cone's slopes, for each axis and side, for paths that leave the places x at these speeds against any drift."""
    x = x.reshape(H.dimension, -1)
    drift = np.abs(H.velocity(x, 0 * x)).max(axis=1, keepdims=True)
    slopes = np.maximum(_momenta(H, x, speeds), _momenta(H, x, speeds / 4 + 1.1 * drift))
    usable = np.isfinite(slopes) & (slopes > 0)
    steep = 6 * slopes[usable].max() if usable.any() else 6.0  # for a side on which the speed is bounded
    # Through a term in several components, that side's slope can still raise the speed along another axis.
    coupled = np.array([[any(k in axes and len(axes) > 1 for axes, _ in H.parts)] for k in range(H.dimension)])
    return np.where(usable, slopes, np.where(coupled & usable.any(), steep / 4, steep))


def climbing(H: Hamiltonian, source: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For each axis and side, the momentum at the source with the energy of standing still at any of the places x."""
    energy = np.max(H.at(x, 0 * x))
    found = np.array([Line.axis(H, source, k, SIDES).root(energy) * np.ones(2) for k in range(H.dimension)])
    return np.nan_to_num(found, posinf=0) * (energy > H.at(source, 0 * source))


def steeper(H: Hamiltonian, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Slopes larger by 60%, or less where that would more than double the speed at the places x, as for
    exponentials.
    """
    fastest = [np.abs(Line.axis(H, x[..., None], k, SIDES).rate(slopes[k])).max() for k in range(H.dimension)]
    wanted = _momenta(H, x, 2 * np.array(fastest)[:, None] * np.ones(2)) / slopes
    # A side on which the speed is bounded keeps pace with the others.
    return slopes * np.where(np.isfinite(wanted), wanted, wanted.min()).clip(1.1, 1.6)


def top_speeds(H: Hamiltonian, x: np.ndarray, horizon: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Directions, as rows, in which no path at the places x can go faster than some speed, and those speeds."""
    e, t = directions(H.dimension, 32), np.linspace(0, horizon, x.shape[1])[:, None]
    with np.errstate(invalid="ignore"):
        speeds = [
            np.sum(H.velocity(x[..., None], size * scale * e.T[:, None], t) * e.T[:, None], axis=0)
            for size in (1e9, 1e13)
        ]
        rise = H.at(x[..., None], 1e13 * scale * e.T[:, None], t) / (1e13 * scale)
        bounded = np.all(np.isfinite(rise) & (abs(speeds[1] - speeds[0]) <= 1e-8 * abs(speeds[0])), axis=0)
    top = speeds[1][:, bounded]
    return e[bounded], top.max(axis=0) + np.where(top.max(axis=0) == 0, 0, 0.02 * np.ptp(top, axis=0))


def within_reach(box: Box, sources: np.ndarray, e: np.ndarray, travel: np.ndarray) -> Callable[[Any], np.ndarray]:
    """A test of x that fails only where it is more than `travel` beyond every source in one of the directions e."""
    usable = ~np.any(e[:, np.array(box.periodic)], axis=1)
    limits = (sources @ e.T).max(axis=0) + travel + 1e-11 * (abs(e) @ box.lengths)
    return functools.partial(_within, e[usable], limits[usable])


def _within(e: np.ndarray, limits: np.ndarray, x: Any) -> np.ndarray:
    allowed = np.ones(np.broadcast(*x).shape, bool)
    for direction, limit in zip(e, limits):
        allowed &= sum(a * c for a, c in zip(direction, x) if a) <= limit
    return allowed


class ConeMethod(Method):
    """A method that starts from a cone. It finds the slopes, and reports where they still matter."""

    box: Box
    slopes: np.ndarray

    def find_slopes(self, place: np.ndarray) -> None:
        """Steepen the cone until the requested points, and if that is affordable the whole box, do not feel it."""
        cells = self.aim.trial_cells(self.box.dimension)
        grid, points = self.box.grid(cells), self.aim.points[self.box.holds(self.aim.points)]
        tried: list[tuple[int, float, np.ndarray, GridField]] = []
        totals, end = [], work.clock() + SEARCH_SHARE * work.time_left()
        for _ in range(16):
            try:
                with work.deadline(end - work.clock() if tried else np.inf):
                    run = self.run(cells)
                    fields, nudged = run.fields, self.changed(run, STEEPER).fields
            except (BlowUp, work.OutOfTime):
                if not tried:
                    raise
                break
            starts = np.max(
                [self._start(fields[s], nudged[s], np.vstack([grid.points(), points]), cells) for s in fields], axis=0
            )
            felt, dirty = (
                spread_out(grid, starts[: grid.size].reshape(grid.shape)),
                np.sum(starts[grid.size :] > (CLEAN if grid.dimension < 3 else FELT / 2)),
            )
            tried.append((int(dirty), float(np.mean(felt.values > FELT)), self.slopes, felt))
            totals.append(np.nan_to_num(felt.values, posinf=0).sum())
            clean = sum(entry[0] == 0 for entry in tried)
            stalled = len(tried) > 4 and tried[-1][:2] >= tried[-4][:2] and totals[-1] > 0.97 * totals[-4]
            if (clean and tried[-1][1] == 0) or clean > 2 or stalled or len(run.steps.sizes) > 400 * max(cells):
                break
            self.slopes = steeper(self.equation.H, surroundings(self.box, place), self.slopes)
        fewest, share = min(entry[:2] for entry in tried)
        *_, self.slopes, self._felt = next(entry for entry in tried if entry[0] == fewest and entry[1] <= share + 0.03)
        if np.mean(self._felt.values > FELT) > 0.02:
            self.notes.append(
                "In part of the box the cost is too steep to resolve, or infinite. There the values are not reliable, "
                "and their error bars are infinite."
            )

    def _start(self, field: Field, nudged: Field, points: np.ndarray, cells: Cells) -> np.ndarray:
        """How many cells from the source the optimal paths to some points start.

        The grid rounds off the cone's tip, which shifts all values alike. The cheapest point shows by how much.
        """
        samples = self.box.sample(64)
        cheapest = samples[[np.argmin(field(samples))]]
        shift = np.nan_to_num(
            np.where(np.isfinite(field(cheapest)), nudged(cheapest), 0) - field(cheapest), neginf=0, posinf=0
        )
        values, moved = field(points), nudged(points)
        unit = (NUDGE - 1) * np.min(self.slopes * (self.box.lengths / cells)[:, None])
        tip = np.clip(shift, -FELT * unit, FELT * unit)
        return np.minimum(distance(moved, values), distance(moved - tip, values)) / unit

    def terms(self, run: Run, points: np.ndarray, time: float) -> Terms:
        field, nudged = run.fields[time], self.changed(run, STEEPER).fields[time]
        # A path can start very near the source and still gain much, where the noise vanishes there.
        near = self._start(field, nudged, points, run.cells) < FELT
        cone = np.where(near, GAIN * self.effect(run, [STEEPER], points, time) / (NUDGE - 1), np.inf)
        return super().terms(run, points, time) | {"cone": np.where(np.isfinite(field(points)), cone, 0.0)}
