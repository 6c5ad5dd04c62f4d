"""The other side of each claim. To add a claim, give it a scope in `minmax.scope` and an entry in CLAIMS."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjsolve.accuracy import critical
from hjsolve.accuracy.options import Options, read_options
from hjsolve.accuracy.solve import solve_with
from hjsolve.errors import InputError
from hjsolve.formulas.formula import Formula, read
from hjsolve.minmax import representation, scope
from hjsolve.minmax.hopf_lax import hopf_lax
from hjsolve.minmax.potential_duality import evaluate_potential_duality
from hjsolve.minmax.result import Representation
from hjsolve.model.grid import describe
from hjsolve.model.problems import EvolutionProblem, GridProblem, TerminalValueProblem

Evaluate = Callable[[Any, Options, Executor | None, float], Representation]  # the last argument widens the box


@dataclass(frozen=True)
class Claim:
    statement: str
    evaluate: Evaluate
    on_grids: Callable[[GridProblem], bool]  # whether its digits cost as much as the grid side's
    is_lower_bound: bool = False  # on the whole space


def _terminal_value(problem: EvolutionProblem, options: Options, *_: Any) -> Representation:
    found = critical.estimate(problem, 1e-3, options.budget / 4)
    if found.value + found.error < 0:
        raise InputError(
            f"The claim 'exit-equals-terminal' does not apply: it assumes c_H >= 0, and here the critical value is "
            f"{found.value:.6g}. The claims that do: 'min-max', 'max-min'; or give a `formula`."
        )
    solution = solve_with(TerminalValueProblem(**problem.arguments), options)
    notes = (f"The critical value on the domain is {found.value + 0.0:.7g} (+- {found.error:.1g}).", *solution.notes)
    return Representation(problem, "exit-equals-terminal", solution.points, solution(), solution.errors, notes=notes)


def _above_line(problem: GridProblem) -> bool:
    return problem.dimension > 1


CLAIMS = {
    "hopf-lax": Claim(
        "V(t, y) = inf_x g(x) + t L((y - x)/t)", lambda q, o, *_: hopf_lax(q, o.aim.points), lambda _: False
    ),
    "duality": Claim("M(t, y; x) = sup_{c > c_H} S^c(x, y) - ct", representation.evaluate_duality, _above_line, True),
    "potential-duality": Claim(
        "S^c(x, y) = inf_t M(t, y; x) + ct", lambda q, o, *_: evaluate_potential_duality(q, o), lambda _: True
    ),
    "min-max": Claim(
        "value = inf_x sup_{c > c_H} g(x) + S^c - ct",
        lambda *a: representation.evaluate("min-max", *a),
        _above_line,
        True,
    ),
    "max-min": Claim(
        "value = sup_{c > c_H} inf_x g(x) + S^c - ct",
        lambda *a: representation.evaluate("max-min", *a),
        _above_line,
        True,
    ),
    "exit-equals-terminal": Claim("the exit cost W equals the terminal value V", _terminal_value, lambda _: True),
}


def read_formula(problem: GridProblem, source: Any) -> Formula:
    """A user's candidate for the solution. In a time-dependent problem it may hold t, and T for the problem's time."""
    timed = isinstance(problem, EvolutionProblem)
    names = {"T": problem.time} | problem.parameters if isinstance(problem, EvolutionProblem) else problem.parameters
    variables = "" if problem.kind == "critical" else "xt" if timed else "x"
    return read(source, "formula", problem.dimension, {} if isinstance(source, Formula) else names, variables)


def formula_claim(problem: GridProblem, source: Any) -> Claim:
    formula = read_formula(problem, source)

    def evaluate(problem: GridProblem, options: Options, *_: Any) -> Representation:
        x, t = options.aim.points.T, problem.reported_time if isinstance(problem, EvolutionProblem) else 0.0
        values = formula.at(x, t=t).copy()
        if np.isnan(values).any():
            raise InputError(
                f"The formula has no value at x = {describe(x.T[np.isnan(values)][0])}. Correct it, or move the point."
            )
        # Rounding shows in the second differences over the last bits of x.
        with np.errstate(invalid="ignore"):
            jitter = np.median([abs(formula.at(x * (1 + k * 2e-16), t=t) - values) for k in (-7, -3, 2, 5)], axis=0)
        notes = (f"The formula was tried at t = {t:g} alone. A map tries other times.",) * formula.uses_t
        errors = np.nan_to_num(2 * jitter + 4e-16 * abs(values), posinf=0)
        return Representation(problem, "formula", x.T, values, errors, notes=notes)

    return Claim(f"value = {formula}", evaluate, lambda _: False)


def find_claim(problem: GridProblem, name: str) -> Claim:
    scope.require(name, problem)
    return CLAIMS[name]


def claimed_field(problem: GridProblem, claim_or_formula: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values of a named claim or of a formula, as accurately as they come cheaply, and their error bars."""
    name = (
        claim_or_formula.strip().lower().replace("_", "-").replace(" ", "-")
        if isinstance(claim_or_formula, str)
        else None
    )
    claim = find_claim(problem, name) if name in CLAIMS else formula_claim(problem, claim_or_formula)
    options = read_options(problem, tolerance=1e-4 if claim.on_grids(problem) else 1e-9).aiming(points=points)
    found = claim.evaluate(problem, options, None, 0.0)
    return found.values, found.errors
