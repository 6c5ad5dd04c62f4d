"""Boundary data on a curved boundary, carried across the fraction of a cell to the nodes beside it."""

from typing import Any

import numpy as np

from hjsolve.errors import InputError
from hjsolve.formulas.formula import Formula
from hjsolve.geometry.envelope import lipschitz_envelope
from hjsolve.model.convexity import Line
from hjsolve.model.domain import Domain
from hjsolve.model.grid import Grid
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.inputs import require_finite

NO_BOUNDARY = "The domain has no boundary inside the box, so `data` applies nowhere. Widen `bounds` to hold it."
CUT = "The domain reaches beyond the box, so paths were also kept inside the box. Widen `bounds` if that is not meant."


def boundary_points(domain: Domain, grid: Grid) -> np.ndarray:
    """Where the boundary crosses the lines of the grid, or of a finer one if the domain slips between them."""
    for fine in (grid, domain.box.grid(int(1e6 ** (1 / grid.dimension)))):
        if len(points := domain.crossings(fine)):
            return points
    raise InputError(NO_BOUNDARY)


def is_cut(domain: Domain) -> bool:
    """Whether the domain goes on beyond a face of the box."""
    box = domain.box
    x = box.grid(int(4e4 ** (1 / box.dimension)))
    level = domain.level(x.mesh())
    return any(
        np.take(level, [0, -1], k).min() < -1e3 * domain.slack for k in range(box.dimension) if not box.periodic[k]
    )


class Layer:
    """The nodes within `depth` of the boundary, each with the problem along its normal, H frozen halfway."""

    def __init__(
        self, H: Hamiltonian, domain: Domain, data: Formula, grid: Grid, inside: np.ndarray, depth: float
    ) -> None:
        samples = boundary_points(domain, grid)
        seeds = np.full(grid.shape, np.inf)
        seeds[grid.nearest(samples)] = 0
        steps = lipschitz_envelope(seeds, grid.spacing, grid.periodic)
        index = np.argwhere(inside & (steps <= depth * np.sqrt(grid.dimension) + grid.spacing.sum()))
        feet = domain.feet(grid.point(index), samples)
        near = np.linalg.norm(grid.point(index) - feet, axis=1) <= depth
        self.index, nodes, feet = tuple(index[near].T), grid.point(index[near]), feet[near]
        self.distance = np.linalg.norm(nodes - feet, axis=1)
        on_it = self.distance[:, None] < 1e-6 * grid.spacing.min()
        normal = np.where(on_it, domain.normal(feet), (nodes - feet) / np.where(on_it, 1, self.distance[:, None])).T
        x = domain.box.wrap(feet).T
        self.domain, self.feet, self.cell = domain, x, grid.spacing.max()
        self.data, slope = data.at(x), np.nan_to_num(data.slope(x), posinf=0, neginf=0)
        require_finite(self.data, x, "data")
        self.tangential = slope - normal * np.sum(slope * normal, axis=0)
        self.line = Line(H, domain.box.wrap((nodes + feet) / 2).T, self.tangential, normal)

    def steady(self, level: float, steepest: float) -> np.ndarray:
        """The solution of H = level that has the data on the boundary."""
        return self.data + self.distance * np.clip(self.line.root(level), -steepest, steepest)

    def sliding_time(self, reach: float, steepest: float) -> np.ndarray:
        """How long paths take to move that far along the boundary. The frozen problem holds for no longer."""
        along = np.linalg.norm(self._sliding(np.clip(self.line.root(0.0), -steepest, steepest))[0], axis=0)
        return np.divide(reach, along, out=np.full(len(along), np.inf), where=along > 0)

    def fan(self, time: Any, steepest: float, restart: bool) -> np.ndarray:
        """The solution of the Riemann problem with slopes -steepest and +steepest;
        with `restart`, capped by the data.
        """
        slope = self.line.minimiser(self.distance / time)
        slope = np.clip(np.maximum(slope, self.line.root(0.0)) if restart else slope, -steepest, steepest)
        energy = self.line.value(slope)
        value = self.data + self.distance * slope - time * (np.maximum(energy, 0) if restart else energy)
        return value + (steepest + np.linalg.norm(self.tangential, axis=0)) * self._overshoot(slope, time, restart)

    def _sliding(self, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The velocity along the boundary, and the speed across it."""
        line = self.line
        v = line.H.velocity(line.x, line.momentum(slope), line.t)
        across = np.sum(v * line.direction, axis=0)
        return v - line.direction * across, across

    def _overshoot(self, slope: np.ndarray, time: Any, restart: bool) -> np.ndarray:
        """How far from the boundary the frozen path starts, which is where it slides past a corner."""
        along, across = self._sliding(slope)
        with np.errstate(all="ignore"):
            taken = np.fmin(time, self.distance / abs(across)) if restart else time
            taken = np.where(self.line.value(slope) > 1e-9 * abs(slope * across), time, taken)
            steepness = np.linalg.norm(self.domain.formula.slope(self.feet), axis=0)
            gap = np.nan_to_num(abs(self.domain.level(self.feet - taken * along)) / steepness, posinf=0)
        return np.maximum(gap - self.cell / 4, 0)
