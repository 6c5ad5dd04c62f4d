"""The curves in the plane on which a formula changes sign, as polygons whose vertices lie on them."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hjsolve.bounds.branch import halve
from hjsolve.bounds.enclosure import enclose_tightly, sides
from hjsolve.formulas.formula import Formula
from hjsolve.model.grid import Box

CELLS = (47, 191, 769)  # of the grids on which curves are sought. Primes, so that they share no nodes with a design
ON_A_LINE = 1e-11  # of the box: rounding, in a point's distance from a line
BISECTIONS = 54
REACH = np.sinh(np.linspace(-4.5, 4.5, 40)) / 10  # lengths of a chord, across it, at which its curve is looked for
FIRST_SAG = 1 / 32  # of a cell
CHECK_HALVINGS, CHECK_DISTANCE = 4, 1 / 4  # of a cell: every zero must be shown to lie so near a polygon
LONGEST = 1 / 16  # of the box: the sides along a straight line
MOST_BOXES = 400_000


class Lost(Exception):
    """A curve has a feature that its polygon does not follow."""


def _bisect(formula: Formula, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Between rows at which the formula has different signs."""
    side = formula.at(a.T) > 0
    for _ in range(BISECTIONS):
        middle = (a + b) / 2
        same = ((formula.at(middle.T) > 0) == side)[:, None]
        a, b = np.where(same, middle, a), np.where(same, b, middle)
    return np.asarray((a + b) / 2)


def turned(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., ::-1] * [-1, 1]


@dataclass(frozen=True, eq=False)
class Curve:
    formula: Formula
    vertices: np.ndarray  # a closed curve ends with its first

    @property
    def is_closed(self) -> bool:
        return bool(np.array_equal(self.vertices[0], self.vertices[-1]))

    @property
    def chords(self) -> np.ndarray:
        return np.diff(self.vertices, axis=0)

    @functools.cached_property
    def middles(self) -> np.ndarray:
        """Where the curve crosses the perpendicular bisector of each side."""
        centres = self.vertices[:-1] + self.chords / 2
        trials = centres[:, None] + REACH[:, None] * turned(self.chords)[:, None]
        changes = np.diff(self.formula.at(np.moveaxis(trials, -1, 0)) > 0, axis=1)
        if not changes.any(axis=1).all():
            raise Lost
        rows, nearest = (
            np.arange(len(trials)),
            np.argmin(np.where(changes, abs(REACH[1:] + REACH[:-1]), np.inf), axis=1),
        )
        return _bisect(self.formula, trials[rows, nearest], trials[rows, nearest + 1])

    @property
    def sags(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.middles - self.vertices[:-1] - self.chords / 2, axis=1))

    def divided(self, chosen: np.ndarray) -> "Curve":
        if not chosen.any():
            return self
        return Curve(self.formula, np.insert(self.vertices, np.flatnonzero(chosen) + 1, self.middles[chosen], axis=0))


def _thinned(vertices: np.ndarray, size: float) -> np.ndarray:
    """Without repeated vertices, and with fewer along straight lines."""
    is_new = np.linalg.norm(np.diff(vertices, axis=0), axis=1) > 1e4 * ON_A_LINE * size
    vertices = np.vstack([vertices[:-1][is_new], vertices[-1:]])
    for _ in range(8):
        chords, offsets = vertices[2::2] - vertices[:-2:2], vertices[1:-1:2] - vertices[:-2:2]
        lengths = np.linalg.norm(chords, axis=1)
        is_straight = abs(np.sum(turned(chords) * offsets, axis=1)) < ON_A_LINE * size * lengths / 100
        vertices = np.delete(vertices, 1 + 2 * np.flatnonzero(is_straight & (lengths < LONGEST * size)), axis=0)
    return vertices


def _traced(formula: Formula, box: Box, cells: int) -> list[Curve]:
    from contourpy import contour_generator

    grid, curves, size = box.grid(cells), [], float(box.lengths.max())
    signs = 1.0 * (formula.at(grid.mesh()) > 0)
    for line in contour_generator(z=signs.T, line_type="Separate").lines(0.5):  # through the middles of grid edges
        index = np.array(line, float)
        vertices = _bisect(formula, grid.point(np.floor(index + 0.25)), grid.point(np.ceil(index - 0.25)))
        if len(vertices := _thinned(vertices, size)) < 2:
            continue
        curve = Curve(formula, vertices)
        for _ in range(12):  # into its corners
            curve = curve.divided(curve.sags > FIRST_SAG * grid.spacing.min())
        curves.append(curve)
    return curves


def _holds_every_zero(curves: list[Curve], formula: Formula, box: Box, cells: int) -> bool:
    """By interval arithmetic: whether the formula keeps its sign away from the polygons."""
    spacing, lower, upper = box.lengths / cells, box.lower[None], box.upper[None]
    for turn in range(2 * (cells.bit_length() + CHECK_HALVINGS)):
        lower, upper = halve(lower, upper, turn % 2)
        ranges = enclose_tightly(formula, sides(lower, upper))
        is_open = ~((ranges.lower > 0) | (ranges.upper <= 0))
        if len(lower := lower[is_open]) > MOST_BOXES:
            return False
        if not len(upper := upper[is_open]):
            return True
    shares = np.linspace(0, 1, 8 * max(2, round(LONGEST * cells * box.lengths.max() / box.lengths.min())))[
        :, None, None
    ]
    along = [(curve.vertices[:-1] + shares * curve.chords).reshape(-1, 2) for curve in curves]
    return (
        bool(along)
        and KDTree(np.vstack(along) / spacing).query((lower + upper) / 2 / spacing)[0].max() < CHECK_DISTANCE
    )


def zero_curves(formula: Formula, box: Box) -> list[Curve]:
    for cells in CELLS:
        try:
            if _holds_every_zero(curves := _traced(formula, box, cells), formula, box, cells):
                return curves
        except Lost:
            continue
    raise Lost
