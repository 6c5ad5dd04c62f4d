"""The values of formulas, maps of claims, and checks of the viscosity inequalities."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from hjsolve.minmax.result import Representation
from hjsolve.model.grid import describe
from hjsolve.output.base import Report, axis_names, problem_facts, record, report, sheet
from hjsolve.output.digits import coordinates, with_bar
from hjsolve.output.verdict import optimal_cells, optimal_columns
from hjsolve.verification.regions import ClaimMap
from hjsolve.verification.viscosity import ViscosityCheck

_MARKS = {"confirmed": ".", "refuted": "#", "inconclusive": "?", "outside": " "}


@report.register
def _(found: Representation) -> Report:
    columns = [*axis_names(found.problem.dimension), "value", "+-", *optimal_columns(found.optimal)]
    rows = [
        [*coordinates(point), *with_bar(found.values[k], found.errors[k]), *optimal_cells(found.optimal, k)]
        for k, point in enumerate(found.points)
    ]
    if found.saddle is not None:
        columns, rows = [*columns, "saddle"], [[*row, "yes" if flag else "no"] for row, flag in zip(rows, found.saddle)]
    return Report(f"The {found.name} formula", problem_facts(found.problem), columns, rows, found.notes)


@record.register
def _(found: Representation) -> dict[str, Any]:
    return {name: getattr(found, name) for name in ("name", "points", "values", "errors", "optimal", "saddle", "notes")}


@sheet.register
def _(found: Representation) -> list[list[Any]]:
    head = [*axis_names(found.problem.dimension), "value", "error"]
    return [head, *np.column_stack([found.points, found.values, found.errors]).tolist()]


@report.register
def _(found: ClaimMap) -> Report:
    verdicts, (first, second) = found.verdicts, found.axes
    facts = {"claim": found.statement, **problem_facts(found.problem)}
    facts |= {word: f"{np.sum(verdicts == word)} points ({mark})" for word, mark in _MARKS.items() if mark.strip()}
    columns = [found.names[0], f"{found.names[1]} from {second[0]:.4g} to {second[-1]:.4g}"]
    rows = [[f"{c:.4g}", "|" + "".join(_MARKS[word] for word in row) + "|"] for c, row in zip(first, verdicts)]
    return Report(f"Where {found.claim} holds, at the tolerance {found.tolerance:g}", facts, columns, rows[::-1])


@record.register
def _(found: ClaimMap) -> dict[str, Any]:
    names = ("claim", "statement", "names", "axes", "values", "claimed", "errors", "verdicts", "tolerance")
    return {name: getattr(found, name) for name in names}


@sheet.register
def _(found: ClaimMap) -> list[list[Any]]:
    cells = zip(*(a.ravel() for a in (found.values, found.claimed, found.errors, found.verdicts)))
    body = [[*place, *cell] for place, cell in zip(itertools.product(*found.axes), cells)]
    return [[*found.names, "value", "claimed", "error", "verdict"], *body]


@report.register
def _(check: ViscosityCheck) -> Report:
    title = f"No failure found: a viscosity {check.kind}" if check.holds else f"NOT a viscosity {check.kind}"
    facts = {"function": str(check.formula), **problem_facts(check.problem), "points on kinks": str(check.kinks)}
    rows = [
        [
            *(
                f.side,
                f.where,
                describe(_tidy(f.point, check.problem.box.lengths)),
                "" if f.time is None else f"{f.time:.6g}",
            ),
            *("" if f.slope is None else describe(_tidy(f.slope, 1.0)), f"{f.amount:.3g}"),
        ]
        for f in check.failures
    ]
    return Report(title, facts, ["fails as a", "at a", "x", "t", "test slope", "by"] if rows else (), rows, check.notes)


def _tidy(values: np.ndarray, scale: Any) -> np.ndarray:
    """Kinks are located to about this precision."""
    return np.where(abs(values) < 1e-6 * scale, 0.0, values)


@record.register
def _(check: ViscosityCheck) -> dict[str, Any]:
    failures = [dataclasses.asdict(failure) for failure in check.failures]
    return {
        "kind": check.kind,
        "holds": check.holds,
        "failures": failures,
        "tolerance": check.tolerance,
        "notes": check.notes,
    }
