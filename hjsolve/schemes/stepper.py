"""Drive the compiled stages on one grid: in time with adaptive steps, or towards a steady state."""

import ctypes
import enum
import functools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hjsolve import work
from hjsolve.errors import SolverError
from hjsolve.formulas.cache import kernel
from hjsolve.formulas.formula import Components
from hjsolve.kernels import stage
from hjsolve.kernels.layout import Layout
from hjsolve.model.grid import Grid
from hjsolve.schemes.flux import Flux
from hjsolve.schemes.scheme import INTEGRATORS, RELAXATIONS, Integrator, Scheme
from hjsolve.schemes.slow_flux import SlowFlux

THREADED_NODES = 12_000  # below this, threads cost more than they gain


class Edge(enum.IntEnum):
    """What lies beyond an end of an axis that is not periodic."""

    OPEN = stage.OPEN
    WALL = stage.WALL
    TILTED = stage.TILTED


class BlowUp(SolverError):
    """The field is no longer finite, or soon will not be."""


@dataclass(eq=False)
class Steps:
    """The time steps of a run. Once `fixed`, later runs take the same ones, and differ only where their grids do."""

    sizes: list[float] = field(default_factory=list)
    _replay: Iterator[float] | None = None

    def fixed(self) -> "Steps":
        return Steps([], iter(self.sizes))

    def abandon(self) -> None:
        """The given steps are too long for this run, so it chooses its own from here."""
        self._replay = None

    def next(self) -> float | None:
        return None if self._replay is None else next(self._replay, None)


@functools.cache
def _pause() -> int:
    """The address of a C function that lets another thread run."""
    library, name = ("kernel32", "SwitchToThread") if sys.platform == "win32" else (None, "sched_yield")
    function = getattr(ctypes.CDLL(library), name)
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)


class Stepper:
    """One field on one grid. `edges` says what lies beyond each end of each axis that is not periodic.

    H is read at the nodes, or at `places`, which holds a point for each node.
    """

    def __init__(
        self,
        flux: Flux,
        grid: Grid,
        edges: int | np.ndarray,
        *,
        inside: np.ndarray | None = None,
        steepest: float = 1e300,
        places: Components = None,
    ) -> None:
        self.flux, self.grid, self.inside = flux, grid, inside
        self.layout = layout = Layout(grid, inside)
        self.time, self._rate = 0.0, None  # type: float, float | None
        ends = np.where(np.array(grid.periodic)[:, None], stage.PERIODIC, np.broadcast_to(edges, (grid.dimension, 2)))
        self._ends = np.column_stack([ends.ravel(), np.repeat(grid.shape, 2)]).astype(np.int64)
        self.tilts = np.full(2 * grid.dimension, np.inf)  # see `stage.advance`
        self.limits = np.zeros(0)
        terms = flux.fields(grid.mesh() if places is None else places)
        self._tables = layout.tables(ends, terms)
        self._fields, self._order = np.zeros((4, layout.length)), np.arange(4)  # pages never touched take no memory
        self._level = self._ceiling = np.zeros(0)
        self._strides = layout.strides
        self._constants = np.array([steepest, flux.scale / 16, *1 / grid.spacing, *flux.constants()])
        self._settings = np.array([0, 0, flux.scale, 0, 0, 0, 1e-12, -np.inf], float)
        segments = len(self._tables[0])
        threads = work.threads() if flux.is_compiled and grid.size >= THREADED_NODES else 1
        # Long tasks first, which reuse more from row to row; short ones last, so that the threads finish together.
        sizes = np.repeat([4, 2, 1, 1, 0.5, 0.5], threads) if threads > 1 else np.ones(1)
        self._shares = np.rint(np.cumsum([0, *sizes]) / sizes.sum() * segments).astype(np.int64)
        rows = stage.SLOPES + (2 * grid.dimension + len(terms)) * stage.PITCH
        self._carries, length = layout.carries(self._tables[0], rows)
        self._work = [_aligned(length) for _ in range(threads)]
        self._slow = None if flux.is_compiled else SlowFlux(flux.H, self._work[0][0][:rows], self._constants)
        self._address = self._slow.address if self._slow else flux.address
        self._kernel = kernel(stage.advance, stage.SIGNATURE, allocates=False)

    @property
    def u(self) -> np.ndarray:
        """The field, as a view that the next step invalidates."""
        return self.layout.interior(self._fields[self._order[0]])

    def start(self, values: np.ndarray, time: float = 0.0) -> None:
        self.u[...] = values if self.inside is None else np.where(self.inside, values, 0.0)
        self.time, self._rate = time, None

    def values(self) -> np.ndarray:
        """A copy of the field, +inf at the nodes that take no part."""
        return self.u.copy() if self.inside is None else np.where(self.inside, self.u, np.inf)

    def cap(self, ceiling: np.ndarray) -> None:
        """From now on keep the field at or below `ceiling`."""
        self._ceiling = self._padded(ceiling)

    def _padded(self, values: np.ndarray | float) -> np.ndarray:
        flat = np.zeros(self.layout.length)
        self.layout.interior(flat)[...] = values
        return flat

    def _run(self, integrator: Integrator, stencil: int, repeats: int = 1) -> float:
        """Run the stages, and return the largest rate, the sum of |dH/dp_k|/h_k, that they met."""
        registers, weights = _arrays(integrator)
        arguments = (
            *(self._fields, self._order[registers], weights, repeats, stencil, self._address, self._settings),
            *(
                self._constants,
                self._strides,
                self._ends,
                self.tilts,
                self.limits,
                *self._tables,
                self._level,
                self._ceiling,
            ),
            *(self._carries, self._shares, np.zeros(16, np.int64), _pause()),
        )
        helpers = [work.pool().submit(self._kernel, *arguments, *scratch) for scratch in self._work[1:]]
        bits = self._kernel(*arguments, *self._work[0])
        for helper in helpers:
            bits = bits if helper.cancel() else max(bits, helper.result())
        if self._slow and self._slow.failure:
            raise self._slow.failure
        return float(np.int64(bits).view(np.float64))

    def advance(
        self, until: float, scheme: Scheme, cfl: float, longest: float = math.inf, steps: Steps | None = None
    ) -> None:
        """Step to the time `until`. A step that turns out too long for the speeds met in it is taken again."""
        integrator, began, steps = INTEGRATORS[scheme.integrator], self.time, steps or Steps()
        allowed = max(min(1.25 * cfl, integrator.limit), 1.02 * cfl)
        if self._rate is None:
            self._settings[[stage.TIME, stage.STEP]] = self.time, 0.0
            self._rate = self._run(INTEGRATORS["euler"], stage.MONOTONE)
        # Speeds that have grown so far would take for ever, and are on their way to infinity.
        failures, most = 0, min(1e11, 1000 * (self._rate * (until - began) + 3 * max(self.grid.shape)))
        while self.time < until:
            if not self._rate * (until - self.time) < most or failures > 40:
                raise self._breakdown()
            left, given = until - self.time, steps.next()
            size = given or left / max(1, math.ceil(left * max(self._rate / cfl, 1 / longest) - 1e-9))
            self._settings[stage.TIME], self._settings[stage.STEP] = self.time, size
            rate = self._run(integrator, scheme.stencil)
            if not rate * size <= (allowed if given is None else 1.15 * max(allowed, integrator.limit)):
                steps.abandon()
                self._rate, failures = min(4 * cfl / size, rate), failures + 1
                continue
            self._order[0], self._order[1] = self._order[1], self._order[0]
            self.time, self._rate, failures = until if size >= left * (1 - 1e-12) else self.time + size, rate, 0
            steps.sizes.append(size)
            work.tick((self.time - began) / (until - began))

    def set_filter(self, width: float) -> None:
        self._settings[stage.FILTER] = width

    def aim(self, level: np.ndarray | float, slowest: float, bottom: float) -> None:
        """Prepare to relax towards H = level, above `bottom`. No node's clock runs faster than 1/slowest."""
        self._level = self._padded(level)
        self._settings[stage.EPSILON] = (4 / max(self.grid.shape)) ** 2  # linear weights where it is smooth
        stiffness = 2 / (self.flux.scale * self.grid.spacing.min())  # no step raises a slope by more than its scale
        self._settings[[stage.STIFFNESS, stage.SLOWEST, stage.BOTTOM]] = stiffness, slowest, bottom

    def relax(self, scheme: Scheme, cells: int) -> None:
        """Go on in pseudo-time, each node at its own pace, until information has crossed about so many cells."""
        stencil = scheme.stencil
        integrator = RELAXATIONS[stencil]
        self._settings[stage.STEP] = integrator.cfl
        count = math.ceil(cells / (2 if stencil == stage.MONOTONE else 1) / integrator.cfl)
        batch = max(1, int(2e7 / self.grid.size))
        for done in range(0, count, batch):
            if not math.isfinite(self._run(integrator, stencil, min(batch, count - done))):
                raise self._breakdown()
            work.tick(done / count)

    def _breakdown(self) -> BlowUp:
        when = f" after an elapsed time of {self.time:.6g}" if self.time else ""
        return BlowUp(
            f"The solution blew up{when}: its slopes left the range where the hamiltonian is finite, or "
            "its speeds grew "
            "without bound. Shorten `time`, shrink `bounds`, or check that H is defined for the slopes of the data."
        )


@functools.cache
def _arrays(integrator: Integrator) -> tuple[np.ndarray, np.ndarray]:
    table = np.array(integrator.stages, float)
    return table[:, :4].astype(np.int64), table[:, 4:].copy()


def _aligned(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Scratch space that starts on a cache line, as floats and as their bits."""
    raw = np.zeros(length + 8)
    scratch = raw[-raw.ctypes.data % 64 // 8 :][:length]
    return scratch, scratch.view(np.int64)
