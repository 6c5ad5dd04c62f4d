"""Check a user's function against the definition of a viscosity sub- or supersolution. No grid solver takes part."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjsolve.accuracy.options import read_options
from hjsolve.errors import InputError, choose
from hjsolve.formulas.formula import Formula
from hjsolve.model.grid import Box, describe, scattered
from hjsolve.model.inputs import positive
from hjsolve.model.problems import EvolutionProblem, GridProblem, StationaryProblem
from hjsolve.model.search import polish
from hjsolve.model.solution import Result
from hjsolve.verification import conditions, kinks
from hjsolve.verification.claims import read_formula

SIDES = {"solution": (1, -1), "subsolution": (1,), "supersolution": (-1,)}
_NAMES = {1: "subsolution", -1: "supersolution"}
SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Failure:
    """The worst place at which one condition fails."""

    side: str  # "subsolution" or "supersolution"
    where: str  # "smooth point", "kink", "jump", "data", "source", "start" or "boundary"
    point: np.ndarray
    time: float | None
    amount: float  # by how much the inequality fails
    slope: np.ndarray | None = None  # the test function's gradient in x


@dataclass(frozen=True, eq=False, repr=False)
class ViscosityCheck(Result):
    """A failure is a counterexample that can be checked by hand. Without one, none was found by sampling."""

    problem: GridProblem
    formula: str
    side: str  # what was checked for: "solution", "subsolution" or "supersolution"
    failures: tuple[Failure, ...]
    kinks: int  # how many points on kinks were tested
    tolerance: float
    notes: tuple[str, ...]
    function: Callable[..., np.ndarray] | None = None  # for the picture; it is not saved

    @property
    def holds(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.holds


def check_viscosity(
    problem: GridProblem, formula: Any = None, side: str = "solution", *, tolerance: float = 1e-6
) -> ViscosityCheck:
    """Whether a function of x (and t) is a viscosity "subsolution", "supersolution" or "solution", kinks included.

    A subsolution lies below the solution: for terminal and exit problems it has U_t - H(x, -DU) >= 0.
    """
    read_options(problem)
    if not isinstance(problem, EvolutionProblem | StationaryProblem):
        raise InputError("A critical value problem has no equation to check. Use a stationary problem with that level.")
    if formula is None:
        raise InputError("Give the function to check as `formula`.")
    side = choose("side", side, SIDES)
    checker = _Checker(problem, u := read_formula(problem, formula), positive(tolerance, "tolerance"))
    failures = [failure for sign in SIDES[side] for failure in checker.failures(sign) if failure is not None]
    notes = [f"Only the box {problem.box} was searched, at {SAMPLES} points and along the kinks found from them."]
    return ViscosityCheck(
        problem, str(u), side, tuple(failures), len(checker.jets.z), checker.tolerance, tuple(notes), u.at
    )


class _Checker:
    def __init__(self, problem: EvolutionProblem | StationaryProblem, formula: Formula, tolerance: float) -> None:
        self.problem, self.tolerance, box = problem, tolerance, problem.box
        if isinstance(problem, EvolutionProblem):
            box = Box(np.append(box.lower, 0), np.append(box.upper, problem.time), (*box.periodic, False))
        self.u = u = kinks.Graph(formula, box)
        self.z = self._admitted(scattered(SAMPLES, box.dimension)[1:])  # not the centre, a likely kink
        if (undefined := np.isnan(u(self.z))).any():
            raise InputError(
                f"The formula has no value at x = {describe(u.split(self.z[undefined][0])[0])}. Correct it."
            )
        with np.errstate(all="ignore"):
            scale = float(np.nanmedian(np.abs(u.gradient(self.z)).max(axis=1))) or float(np.ptp(u(self.z))) or 1.0
            self.jets = kinks.jets(
                u, self._admitted(np.vstack([kinks.creases(u, SAMPLES), kinks.corners(u, scale)])), scale
            )

    def _admits(self, z: np.ndarray) -> np.ndarray:
        """The equation holds in the open domain, at times other than the data's, and away from sources."""
        problem, x = self.problem, self.u.split(z)[0]
        edge = np.where(np.arange(z.shape[-1]) < problem.dimension, 1e-6, 1e-3)
        inside = np.all((z > edge) & (z < 1 - edge) | np.array(self.u.region.periodic), axis=-1)
        return inside if problem.domain is None else inside & problem.domain.interior(x)

    def _admitted(self, z: np.ndarray) -> np.ndarray:
        return z[self._admits(z)]

    def _excess(self, z: np.ndarray, slopes: np.ndarray, sign: int) -> np.ndarray:
        """How far the inequality of that sign fails for test functions with these slopes, beyond rounding."""
        problem, (x, t), d = self.problem, self.u.split(z), self.problem.dimension
        q = np.moveaxis(slopes / self.u.region.lengths, -1, 0)
        if isinstance(problem, StationaryProblem):
            rest, value = -problem.level, problem.hamiltonian.at(x, q)
            if problem.sources is not None and sign < 0:
                offsets = problem.box.offset(np.moveaxis(x, 0, -1)[..., None, :], problem.sources) / problem.box.lengths
                value = np.where(np.abs(offsets).max(axis=-1).min(axis=-1) < 1e-5, np.nan, value)
        else:
            turn = -1 if problem.backward else 1
            rest, value = turn * q[d], problem.hamiltonian.at(x, turn * q[:d], t)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(sign * (rest + value) - 1e-9 * (abs(rest) + abs(value)), nan=-np.inf)

    def _failure(
        self, sign: int, where: str, z: np.ndarray, amounts: np.ndarray, slopes: np.ndarray | None = None
    ) -> Failure | None:
        if not amounts.size or not amounts.max() > self.tolerance:
            return None
        k, d = np.argmax(amounts), self.problem.dimension
        x, t = self.u.split(z[k])
        slope = None if slopes is None else (slopes[k] / self.u.region.lengths)[:d]
        return Failure(_NAMES[sign], where, x, float(t) if z.shape[1] > d else None, float(amounts[k]), slope)

    def failures(self, sign: int) -> list[Failure | None]:
        return [
            self._smooth(sign),
            self._kinked(sign),
            self._failure(sign, "jump", self.jets.z, self.jets.jumps),
            self._failure(
                sign, "source" if self.problem.data is None else "data", *conditions.data(self.problem, self.u, sign)
            ),
            self._failure(sign, "start", *conditions.infinite_data(self.problem, self.u)) if sign < 0 else None,
            self._failure(sign, "boundary", *conditions.walls(self.problem, self.u)) if sign < 0 else None,
        ]

    def _smooth(self, sign: int) -> Failure | None:
        def excess(z: np.ndarray) -> np.ndarray:
            return np.where(
                self._admits(z) & np.isfinite(self.u(z)), self._excess(z, self.u.gradient(z), sign), -np.inf
            )

        z = self.z[np.argsort(excess(self.z))[-8:]]
        # A search that ends exactly on a kink would read a gradient that is not one, so it stops short.
        z = (
            z
            if excess(z).max() > self.tolerance
            else polish(lambda _, y: -excess(y), z, np.full(z.shape[1], 0.01), 3)[0]
        )
        return self._failure(sign, "smooth point", z, excess(z), self.u.gradient(z))

    def _kinked(self, sign: int) -> Failure | None:
        touches = self.jets.above if sign > 0 else self.jets.below
        z, slopes = self.jets.z[touches], self.jets.slopes[touches]
        if not len(z):
            return None
        excess = self._excess(np.broadcast_to(z[:, None], slopes.shape), slopes, sign)
        worst = slopes[np.arange(len(z)), excess.argmax(axis=1)]
        # The gradients were taken a little way off the kink; how that matters shows at the ends of the hull.
        noise = np.abs(np.nan_to_num(excess[:, [0, 128]], neginf=0)).max(axis=1)
        return self._failure(
            sign,
            "kink",
            z,
            np.where(excess.max(axis=1) > np.minimum(20 * noise, 1e3 * self.tolerance), excess.max(axis=1), 0),
            worst,
        )
