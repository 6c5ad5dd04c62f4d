"""The table that steers a sampler: the logarithm of h(t, x), the chance of the event from x at time t.

With the exact h the tilted process is Doob's transform, and every weight is the same. -epsilon log h solves the
Hamilton-Jacobi equation with its viscous term kept, so it has no kink between two exits and knows about waiting at a
rest point. A rough table costs variance, never bias.
"""

import math
from dataclasses import dataclass

import numpy as np

from hjsolve.model.grid import Grid
from hjsolve.rare.chain import FLOOR, Evolution
from hjsolve.rare.lattice import Lattice
from hjsolve.rare.problem import RareEventProblem
from hjsolve.rare.survey import NODES, Survey, lattice_with

MAX_NODES = (4_000, 100_000, 500_000)  # by dimension
MAX_UPDATES = (1e9, 4e9, 8e9)
SLABS = (256, 96, 36)


@dataclass(frozen=True, eq=False)
class Guide:
    """log h on a grid, at some values of the time that remains."""

    grid: Grid
    remaining: np.ndarray
    logs: np.ndarray  # float32; one row of nodes for each of `remaining`
    start: float  # the value at the source, with all the time ahead
    stiffness: float  # the rate at which the drift changes along the paths
    heat: float = 1.0
    exact: bool = False  # whether a small h means that the event really is as good as out of reach

    @classmethod
    def flat(cls, problem: RareEventProblem, stiffness: float) -> "Guide":
        """The guide that steers nowhere."""
        grid = Grid(problem.box.lower, problem.box.lengths, (2,) * problem.dimension, (False,) * problem.dimension)
        return cls(grid, np.array([problem.time / 2, problem.time]), np.zeros((2, grid.size), np.float32), 0, stiffness)


def _fine_lattice(found: Survey) -> Lattice:
    """As fine as helps and as the limits on work allow, with the least heat that it then needs."""
    coarse, problem, window = found.lattice, found.lattice.problem, found.window
    d, least_heat = problem.dimension, max(1.0, found.exponent / 450)
    horizon = min(problem.time, 2 * found.settled)
    nodes = float(np.prod(window.lengths / coarse.grid.spacing))  # at the survey's spacing
    updates = coarse.chain(0.0).updates(horizon) * nodes / coarse.grid.size
    if not problem.is_diffusion:
        finer = (MAX_UPDATES[d - 1] / (2 * updates)) ** (1 / (d + 1))
        return lattice_with(problem, window, 4 * MAX_NODES[d - 1], max(least_heat, coarse.heat / max(finer, 1)))
    # An error e in H adds about exponent * e^2/2 to the variance of the logarithm of a weight.
    allowed = min(0.2, 0.8 / math.sqrt(1 + found.exponent))
    roughness = coarse.heat * math.sqrt(found.distortion / allowed)  # the heat needed at the survey's spacing
    wanted = max(2 * roughness, (2 * NODES[d - 1] / nodes) ** (1 / d))
    for finer in min(wanted, (MAX_NODES[d - 1] / nodes) ** (1 / d)) * 0.95 ** np.arange(60):
        heat = max(least_heat, roughness / finer)
        if updates * finer ** (d + 1) * max(1, finer * heat / coarse.heat) <= MAX_UPDATES[d - 1] or finer < 1:
            break
    return lattice_with(problem, window, nodes * finer**d, heat)


def _cooled(lattice: Lattice, u: np.ndarray) -> np.ndarray:
    """log h at the true noise, from the lattice's h."""
    problem, logs = lattice.problem, np.log(u)
    if lattice.heat == 1 or problem.data is not None:
        return lattice.heat * logs - lattice.payoff[1] / problem.epsilon
    from scipy.special import log_ndtr, ndtri_exp

    # Scaling the normal quantile, and not the logarithm, is exact for Brownian motion and a flat boundary.
    half = math.log(2) if problem.event == "exit" else 0.0
    knots = -np.geomspace(-math.log(FLOOR), 1e-9, 600)
    return np.interp(logs, knots, half + log_ndtr(math.sqrt(lattice.heat) * ndtri_exp(knots - half)))


def _ghosts(lattice: Lattice) -> list[tuple[np.ndarray, np.ndarray]]:
    """Layers of nodes beyond the boundary, each node with the step towards two known nodes in a row."""
    shape, known, layers = lattice.grid.shape, lattice.live.copy(), []
    index = np.indices(shape).reshape(len(shape), -1)
    for _ in shape:
        steps = np.zeros(len(known), int)
        best = np.full(len(known), np.inf)
        for k, stride in enumerate(np.cumprod([1, *shape[:0:-1]])[::-1]):
            for sign in (1, -1):
                room = (index[k] + 2 * sign >= 0) & (index[k] + 2 * sign < shape[k])
                depth = np.roll(lattice.level, -2 * sign * stride)
                usable = room & np.roll(known, -sign * stride) & np.roll(known, -2 * sign * stride) & (depth < best)
                steps, best = np.where(usable, sign * stride, steps), np.where(usable, depth, best)
        nodes = np.flatnonzero(lattice.outside & ~known & (steps != 0))
        layers.append((nodes, steps[nodes]))
        known[nodes] = True
    return layers


def _edges(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of the absorbing margin that are no exit, each with the nearest node of the core."""
    shape, margin = np.array(lattice.grid.shape)[:, None], lattice.margin[:, None]
    nodes = np.flatnonzero(~lattice.core & ~(lattice.outside & (lattice.problem.event == "exit")))
    index = np.clip(np.unravel_index(nodes, lattice.grid.shape), margin, shape - 1 - margin)
    return nodes, np.ravel_multi_index(tuple(index), lattice.grid.shape)


def doob_guide(found: Survey) -> Guide:
    """Solve the backward equation on a fine lattice."""
    lattice = _fine_lattice(found)
    problem, end = lattice.problem, lattice.problem.time
    power = 3 if found.stiffness * end > 10 or problem.dimension == 1 else 2
    first = min(0.02 * end, (6 if problem.is_diffusion else 0.1) / lattice.chain(0.0).clock)
    remaining = np.linspace(first ** (1 / power), end ** (1 / power), SLABS[problem.dimension - 1]) ** power
    evolution = Evolution(
        lambda s: lattice.chain(end - s), lattice.payoff[0], np.append(0, remaining), not problem.uses_t
    )
    ghosts = _ghosts(lattice) if lattice.rough and problem.event == "exit" else []
    edge, inner = _edges(lattice)
    logs = np.empty((len(remaining), lattice.grid.size), np.float32)
    chances = iter(evolution)
    next(chances)
    for row, u in zip(logs, chances):
        row[:] = _cooled(lattice, u)
        for nodes, steps in ghosts:
            row[nodes] = 2 * row[nodes + steps] - row[nodes + 2 * steps]
        row[edge] = row[inner]
    start = float(logs[-1, lattice.source])
    return Guide(lattice.grid, remaining, logs, start, found.stiffness, lattice.heat, not lattice.rough)
