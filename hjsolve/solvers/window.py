"""The box as a window on the whole space: widen it until the answer no longer depends on where it was cut."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjsolve.errors import HJSolveError
from hjsolve.model.field import GridField, distance
from hjsolve.model.grid import Box, Cells, Grid
from hjsolve.schemes.flux import COUPLED, EVEN, GENERAL, WAVY, Flux
from hjsolve.schemes.stepper import BlowUp, Steps
from hjsolve.work import OutOfTime

MOST_NODES = 400_000  # in a trial
MOST_SPEEDUP = 300  # a window whose speeds are this many times the box's would cost too many steps

Trial = Callable[[np.ndarray, Steps], np.ndarray]  # (margins, steps) -> the snapshots on the box's trial grid


@dataclass(frozen=True, eq=False)
class Window:
    box: Box
    margins: np.ndarray  # lengths (before, after) for each axis
    stuck: np.ndarray  # the ends beyond which the problem is not valid, where that may matter
    residual: GridField | None = None  # the change that a wider window still makes

    @classmethod
    def tight(cls, box: Box) -> "Window":
        return cls(box, np.zeros((box.dimension, 2)), np.zeros((box.dimension, 2), bool))

    @property
    def stretch(self) -> float:
        return float(np.prod(1 + self.margins.sum(axis=1) / self.box.lengths))

    def doubt(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points)) if self.residual is None else self.residual(points)

    def notes(self) -> list[str]:
        if self.residual is not None and np.isinf(self.residual.values).any():
            return [
                "The answer still changed when the box was widened as far as it could be; there the bars are infinite. "
                "It may be -inf, if the data falls faster than the action grows."
            ]
        if self.stuck.any():
            return [
                "The box could not be widened enough, because the data or the hamiltonian is not valid beyond it. "
                "Where the answer depends on what lies outside, the bars count that. Give the problem on a larger box."
            ]
        return []


def widened_grid(box: Box, margins: np.ndarray, cells: Cells) -> Grid:
    grid = box.grid(cells)
    return grid.widened(*np.floor(margins / grid.spacing[:, None] + 1e-9).astype(int).T)


def validity(flux: Flux, horizon: float, slopes: Callable[[np.ndarray], np.ndarray]) -> Callable[[Box], bool]:
    """A test of whether a wider box can be used. `slopes(x)` gives the momenta to expect, NaN where there are none."""
    H = flux.H

    def rate(x: np.ndarray) -> float:
        p, t = slopes(x), np.linspace(0, horizon, x.shape[1])
        speeds = np.abs(H.velocity(x, p, t)).T / flux.box.lengths
        return float(speeds.max()) if np.isfinite(H.at(x, p, t) + p).all() else np.inf

    fastest = MOST_SPEEDUP * max(rate(flux.box.sample(256).T), 1 / horizon)

    def valid(box: Box) -> bool:
        x = box.sample(256).T
        if not rate(x) <= fastest:
            return False
        kinds = Flux.of(H, box, x, horizon, flux.scale).kinds if H.uses_x else flux.kinds
        return all(
            new == old or old in (GENERAL, WAVY) or (old, new) == (COUPLED, EVEN) for old, new in zip(flux.kinds, kinds)
        )

    return valid


def valid_margins(box: Box, known: np.ndarray, wanted: np.ndarray, valid: Callable[[Box], bool]) -> np.ndarray:
    """The margins nearest to those wanted that are valid, starting from some that are."""
    if valid(box.widened(wanted)):
        return wanted
    margins = known.copy()
    for end in zip(*np.nonzero(wanted > known)):
        low, high = known[end], wanted[end]
        margins[end] = high
        for _ in range(0 if valid(box.widened(margins)) else 8):
            margins[end] = (low + high) / 2
            low, high = (margins[end], high) if valid(box.widened(margins)) else (low, margins[end])
            margins[end] = low
    return margins


def _is_within(limit: Box, valid: Callable[[Box], bool], box: Box) -> bool:
    return bool(np.all(box.lower >= limit.lower) and np.all(box.upper <= limit.upper)) and valid(box)


def spread_out(grid: Grid, values: np.ndarray) -> GridField:
    """A field that is at least `values` at the nodes of any cell that a point is in."""
    for k in range(grid.dimension):
        padded = np.pad(
            np.moveaxis(values, k, 0),
            [(1, 1)] + [(0, 0)] * (grid.dimension - 1),
            "wrap" if grid.periodic[k] else "edge",
        )
        values = np.moveaxis(np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1]), 0, k)
    return GridField(grid, values, 2)


def change(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The largest difference between two stacks of snapshots, node by node."""
    return distance(a, b).max(axis=0)


def calibrate(
    box: Box,
    cells: Cells,
    far: np.ndarray,
    valid: Callable[[Box], bool],
    trial: Trial,
    negligible: float,
    needed: Any = 0.0,
) -> Window:
    """Widen the margins until the answer is that of a reference window, at least twice as wide and as `far`.

    A reference that falls short of the margins `needed` settles nothing.
    """
    free = np.repeat(~np.array(box.periodic)[:, None], 2, axis=1)
    unit, grid = free * box.lengths[:, None], box.grid(cells)
    while widened_grid(box, far, cells).size > MOST_NODES:
        far = far / 1.3
    margins = valid_margins(box, 0 * unit, unit / 8, valid)
    difference, stuck, solved = np.full(grid.shape, np.inf), free, None
    for _ in range(14):
        wanted = free * np.maximum(2 * margins + unit / 4, far)
        reference = valid_margins(box, margins, wanted, valid)
        if solved is None or not np.array_equal(solved[0], reference):
            if solved is not None and widened_grid(box, reference, cells).size > 4 * MOST_NODES:
                break
            try:
                solved = reference, (steps := Steps()), trial(reference, steps)
            except OutOfTime:
                raise
            except HJSolveError:  # a singularity out there that the samples missed
                if np.all(reference <= margins + unit / 16):
                    return Window(box, 0 * margins, free)
                valid = functools.partial(_is_within, box.widened((margins + reference) / 2), valid)
                continue
        try:
            difference = change(solved[2], trial(margins, solved[1].fixed()))
        except BlowUp:  # set off by the edge of too narrow a window
            difference = np.full(grid.shape, np.inf)
        wider = np.minimum(1.6 * margins + unit / 16, reference)
        stuck = (reference < wanted) & (margins >= reference / 2)
        if difference.max() <= negligible or np.array_equal(wider, margins):
            break
        margins = wider
    if solved is None or np.any(solved[0] < needed):
        difference = np.full(grid.shape, np.inf)
    return Window(box, margins, stuck, spread_out(grid, np.where(difference <= negligible, 2 * difference, np.inf)))
