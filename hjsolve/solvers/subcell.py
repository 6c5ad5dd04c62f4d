"""Kinks, cusps and jumps between the nodes.

Nested grids can share the node that is nearest to one, and then agree on an error that none of them sees.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from hjsolve.formulas.emit import is_compilable
from hjsolve.formulas.formula import Formula
from hjsolve.model.grid import Grid


def may_be_rough(formula: Formula) -> bool:
    """Whether a formula has a branch or a root in x, or a part that is known only by its values."""
    roots = (formula.like(node.base) for node in formula.expression.atoms(sympy.Pow) if not node.exp.is_Integer)
    return any(part.uses_x for part in (*formula.switches(), *roots)) or not is_compilable(formula.expression)


def _edges(f: Callable[[Any], np.ndarray], grid: Grid, k: int, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """On the edge from each node along axis k: how far f dips below its chord, its least value, and its change."""
    x = list(grid.mesh())

    def at(share: Any) -> np.ndarray:
        return f([*x[:k], x[k] + share * grid.spacing[k], *x[k + 1 :]])

    rise, dip, least, best = at(1.0) - values, np.zeros(grid.shape), values, np.zeros(grid.shape)
    zooms = [sign / 2**m for m in range(4, 14) for sign in (-1, 1)] if grid.dimension < 3 else []  # for narrow cusps
    for turn, move in enumerate([*np.arange(1, 9) / 8, *zooms]):
        inner = at(share := move if turn < 8 else np.clip(best + move, 0, 1))
        dip, best, least = (
            np.fmax(dip, values + share * rise - inner),
            np.where(inner < least, share, best),
            np.fmin(least, inner),
        )
    return dip, least, abs(rise)


def lowered(f: Callable[[Any], np.ndarray], grid: Grid) -> np.ndarray:
    """f on the nodes, lowered round each dip that lies between two of them by the depth of that dip."""
    values = np.broadcast_to(f(list(grid.mesh())), grid.shape)
    depth, floor, noise = np.zeros(grid.shape), values, 1e-13 * abs(values)
    for k in range(grid.dimension):
        dip, least, step = _edges(f, grid, k, values)
        # A smooth function sags as much in the next cells.
        dip *= dip > 3 * np.minimum(np.roll(dip, 2, k), np.roll(dip, -2, k)) + noise
        dip *= dip > 1.5 * np.minimum(np.roll(dip, 1, k), np.roll(dip, -1, k))
        jump = (
            step > 8 * np.maximum(np.roll(step, 1, k), np.roll(step, -1, k)) + noise
        )  # it may lie anywhere in its cell
        dip = np.where(jump, step, dip)
        depth += np.maximum(dip, np.roll(dip, 1, k))
        floor = np.minimum(floor, np.minimum(least, np.roll(least, 1, k)))
    return np.maximum(values - depth, floor)
