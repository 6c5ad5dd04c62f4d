"""Maps of where a claim holds."""

import itertools
from typing import Any

import numpy as np

from hjsolve.output.base import Report, problem_facts, record, report, sheet
from hjsolve.verification.regions import ClaimMap

_MARKS = {"confirmed": ".", "refuted": "#", "inconclusive": "?", "outside": " "}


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
