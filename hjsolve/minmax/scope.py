"""Which claim applies to which problem, and the part of space on which its potentials are taken."""

import itertools
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import sympy

from hjsolve.accuracy import critical
from hjsolve.analysis.facts import analyse
from hjsolve.errors import InputError
from hjsolve.formulas.formula import Formula
from hjsolve.formulas.vocabulary import SPELLINGS, positions
from hjsolve.model.grid import Box
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.problems import ActionProblem, CriticalValueProblem, EvolutionProblem, GridProblem, StationaryProblem

F = TypeVar("F", bound=Formula)

KINDS = {
    "hopf-lax": ("initial", "terminal", "action"),
    "duality": ("action",),
    "potential-duality": ("stationary",),
    "min-max": ("initial", "terminal", "exit"),
    "max-min": ("initial", "terminal", "exit"),
    "exit-equals-terminal": ("exit",),
}


def _objection(claim: str, problem: GridProblem) -> str | None:
    if problem.kind not in KINDS[claim]:
        return f"it is about problems of kind {' or '.join(map(repr, KINDS[claim]))}, and this one is {problem.kind!r}"
    if problem.hamiltonian.uses_t:
        return "it needs a hamiltonian that does not depend on t"
    if claim == "hopf-lax" and problem.hamiltonian.uses_x:
        return "it needs H = H(p), and this hamiltonian depends on x"
    if claim == "hopf-lax" and problem.domain is not None:
        return "it is about the whole space, and this problem has a domain"
    if isinstance(problem, StationaryProblem) and problem.sources is None:
        return "it is about the potential from a source, and this problem has boundary data"
    return None


def require(claim: str, problem: GridProblem) -> None:
    """Refuse a claim that does not apply, with the reason and the claims that do."""
    if objection := _objection(claim, problem):
        others = [repr(other) for other in KINDS if not _objection(other, problem)]
        instead = f"The claims that do: {', '.join(others)}; or give" if others else "No named claim does; give"
        raise InputError(f"The claim '{claim}' does not apply: {objection}. {instead} a `formula`.")
    analyse(problem.equation).require_convex(f"The claim '{claim}'")


def images(problem: ActionProblem) -> np.ndarray:
    """The source and its copies along periodic axes, as far as a drift can carry them and a period more."""
    box, x = problem.box, problem.samples
    drift = np.abs(problem.hamiltonian.velocity(x, 0 * x)).max(axis=1)
    turns = np.where(box.periodic, 1 + np.ceil(drift * problem.time / box.lengths), 0).astype(int)
    return problem.source + box.lengths * np.array(list(itertools.product(*(range(-n, n + 1) for n in turns))))


def extended(formula: F, box: Box) -> F:
    """The formula repeated along the periodic axes of the box."""
    ends = zip(positions(box.dimension), map(sympy.Float, box.lower), map(sympy.Float, box.lengths), box.periodic)
    return formula.like(
        formula.expression.xreplace({x: a + SPELLINGS["mod"][0](x - a, n) for x, a, n, wraps in ends if wraps})
    )


@dataclass(frozen=True, eq=False)
class World:
    """A box that is not periodic, with H and any data and domain on it, and the least level that the supremum
    admits.
    """

    box: Box
    H: Hamiltonian  # of the equation forward in elapsed time
    data: Formula | None
    domain: Formula | None
    time: float
    floor: float
    floor_error: float
    note: str

    @classmethod
    def of(cls, problem: EvolutionProblem, margins: np.ndarray, tolerance: float, budget: float) -> "World":
        wide = problem.box.widened(margins)
        box = Box(wide.lower, wide.upper, (False,) * problem.dimension)
        H = extended(problem.forward, problem.box)
        data = None if problem.data is None else extended(problem.data, problem.box)
        domain = None if problem.domain is None else extended(problem.domain.formula, problem.box)
        bounds = np.column_stack([box.lower, box.upper])
        # Any stationary problem carries H, the box and the domain; its level plays no part.
        probe: GridProblem = CriticalValueProblem(H, bounds=bounds)
        if domain is not None:
            probe = StationaryProblem(H, level=0, domain=domain, data=0, bounds=bounds)
        found = critical.estimate(probe, tolerance / (10 * problem.time), budget / 4)
        if not np.isfinite(found.value):
            raise InputError(
                "The critical value is -inf, as for a hamiltonian that is linear in p. Use 'hopf-lax' or a `formula`."
            )
        where = f"the box {box}" if domain is None else "the domain"
        note = (
            f"The potentials and the critical value c_H = {found.value + 0.0:.7g} (+- {found.error:.1g}) are "
            f"taken on {where}."
        )
        # With the exit time free in [0, T], levels below 0 add nothing to the supremum.
        clear = problem.kind == "exit" and found.value + found.error <= 0
        floor = max(found.value, 0.0) if problem.kind == "exit" else found.value
        return cls(box, H, data, domain, problem.time, floor, 0.0 if clear else found.error, note)

    def stationary(self, H: Hamiltonian, level: float, source: Any) -> StationaryProblem:
        return StationaryProblem(
            H, level=level, source=source, domain=self.domain, bounds=np.column_stack([self.box.lower, self.box.upper])
        )


@dataclass(frozen=True, eq=False)
class Optimum:
    """One entry for each point."""

    values: np.ndarray
    errors: np.ndarray
    levels: np.ndarray
    minimisers: np.ndarray
    saddle: np.ndarray
