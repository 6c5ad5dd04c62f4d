"""How a grid is laid out for the compiled stages: ghost nodes, segments, and the nodes near walls."""

import math
from dataclasses import dataclass

import numpy as np

from hjsolve.kernels.stage import GHOSTS, SEGMENT, SPARE, WALL
from hjsolve.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Layout:
    grid: Grid
    inside: np.ndarray | None  # the nodes that take part; all by default

    @property
    def padded(self) -> tuple[int, ...]:
        return tuple(n + 2 * GHOSTS for n in self.grid.shape)

    @property
    def strides(self) -> np.ndarray:
        return np.array([math.prod(self.padded[k + 1 :]) for k in range(self.grid.dimension)])

    @property
    def length(self) -> int:
        return math.prod(self.padded) + SPARE

    def interior(self, flat: np.ndarray) -> np.ndarray:
        """The nodes of the grid, as a view into a padded field."""
        return flat[:-SPARE].reshape(self.padded)[(slice(GHOSTS, -GHOSTS),) * self.grid.dimension]

    def tables(
        self, ends: np.ndarray, terms: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arguments `segments`, `irregular`, `terms` and `term_strides` of the stages."""
        index, counts = self._segments()
        starts = (index + GHOSTS) @ self.strides
        irregular = self._irregular(ends)
        rows = np.searchsorted(irregular[:, 0], [starts, starts + counts])
        irregular[:, 0] -= np.repeat(starts, rows[1] - rows[0])
        columns, term_strides, offset = [starts, counts, *rows], [], 0
        for term in terms:  # each keeps its compact shape: along an axis that it does not depend on, its stride is 0
            shape = term.shape or (1,) * self.grid.dimension
            strides = [math.prod(shape[k + 1 :]) * (n > 1) for k, n in enumerate(shape)]
            columns.append(offset + index @ strides)
            term_strides.append(strides[-1])
            offset += term.size
        flat = np.concatenate([*(term.ravel() for term in terms), np.zeros(8)])
        return np.ascontiguousarray(np.transpose(columns), np.int64), irregular, flat, np.array(term_strides, np.int64)

    def carries(self, segments: np.ndarray, start: int) -> tuple[np.ndarray, int]:
        """The argument `carries`, for scratch space that is free from `start`, and the length of that space."""
        room, table = int(segments[:, 1].max(initial=0) + 7) & -8, []
        for k in range(self.grid.dimension):
            regular = self.inside is None and k < self.grid.dimension - 1
            gap = len(segments) // math.prod(self.grid.shape[: k + 1]) if regular else 0
            table.append((gap, start, room))
            start += max(gap, 1) * room
        return np.array(table, np.int64), start

    def _segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The first node of each segment, as rows of indices, and its length."""
        shape = self.grid.shape
        if self.inside is None:
            first = np.indices((*shape[:-1], 1)).reshape(len(shape), -1).T
            lengths = np.full(len(first), shape[-1])
        else:
            change = np.argwhere(np.diff(self.inside, axis=-1, prepend=False, append=False))
            first, lengths = change[::2], change[1::2, -1] - change[::2, -1]
        pieces = -(-lengths // SEGMENT)
        most = np.repeat(8 * -(-lengths // (8 * pieces)), pieces)
        done = most * (np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces))
        first = np.repeat(first, pieces, axis=0)
        first[:, -1] += done
        return first, np.minimum(most, np.repeat(lengths, pieces) - done)

    def _irregular(self, ends: np.ndarray) -> np.ndarray:
        """Rows (flat node, axis, free nodes before, free nodes after, redo), sorted by node."""
        rows = [np.zeros((0, 5), np.int64)]
        for k, n in enumerate(self.grid.shape):
            walled = np.zeros(n, bool)
            walled[[0, -1]] = ends[k] == WALL
            if self.inside is None and not walled.any():
                continue
            inside = np.ones(self.grid.shape, bool) if self.inside is None else self.inside
            near = np.zeros_like(inside)
            if self.inside is not None:
                for shift in (-3, -2, -1, 1, 2, 3):
                    near |= ~np.roll(inside, shift, k)
            index = np.argwhere(inside & (near | walled.reshape([-1 if m == k else 1 for m in range(inside.ndim)])))
            rooms = [self._room(inside, index, k, sign) for sign in (-1, 1)]
            rows.append(
                np.column_stack([(index + GHOSTS) @ self.strides, np.full(len(index), k), *rooms, near[tuple(index.T)]])
            )
        table = np.vstack(rows)
        return np.ascontiguousarray(table[np.argsort(table[:, 0], kind="stable")], np.int64)

    def _room(self, inside: np.ndarray, index: np.ndarray, k: int, sign: int) -> np.ndarray:
        n, moved = self.grid.shape[k], index.copy()
        free, room = np.ones(len(index), bool), np.zeros(len(index), int)
        for step in (1, 2, 3):
            place = index[:, k] + sign * step
            moved[:, k] = place % n
            free &= inside[tuple(moved.T)] & (self.grid.periodic[k] | (place == moved[:, k]))
            room += free
        return room
