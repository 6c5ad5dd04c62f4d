"""Convergence studies."""

import math
from typing import Any

from hjsolve.model.grid import describe
from hjsolve.output.base import Report, problem_facts, record, report, sheet
from hjsolve.output.digits import shape, with_bar
from hjsolve.verification.convergence_table import Convergence, Row

_MOST_VALUES = 3


def _cells(row: Row) -> list[str]:
    error = "" if math.isnan(row.error) else f"{row.error:.2e}"
    order = "" if math.isnan(row.order) else f"{row.order:.2f}"
    return [row.scheme, shape(row.nodes), f"{row.spacing:.4g}", error, order, f"{row.seconds:.2g}", row.mark]


def _summary(study: Convergence) -> str:
    if math.isfinite(study.order):
        return f"order {study.order:.2f}"
    if all(row.floored for row in study.rows[1:]):
        return f"no order: the errors are at the {study.rows[-1].mark}"
    if len(study.orders) and study.orders[-1] < 0.2:
        return "the error does not fall" + (": is `exact` the viscosity solution?" if study.exact else "")
    return "no settled order yet: add finer grids, or leave kinks out with `region`"


def _extrapolated(study: Convergence) -> dict[str, str]:
    values, bars = study.richardson
    stride = math.ceil(len(values) / _MOST_VALUES)
    return {
        f"Richardson at {describe(point)}" if point.size else "Richardson": " +- ".join(with_bar(value, bar))
        for point, value, bar in list(zip(study.points, values, bars))[stride // 2 :: stride]
        if math.isfinite(bar)
    }


@report.register
def _(study: Convergence) -> Report:
    facts = problem_facts(study.problem) | ({"region": study.region} if study.region else {})
    facts |= {name: _summary(study[name]) for name in study.schemes}
    best = min(study.schemes, key=lambda name: study[name].richardson[1].max())
    error = f"{study.norm} error" if study.exact else f"estimated {study.norm} error"
    return Report(
        f"Convergence against {study.exact}" if study.exact else "Convergence from the grids alone",
        facts | _extrapolated(study[best]),
        ["scheme", "nodes", "h", error, "order", "seconds", "remark"],
        [_cells(row) for rows in study.table.values() for row in rows],
        study.notes,
    )


def _series(study: Convergence) -> dict[str, Any]:
    values, bars = study.richardson
    found = {name: getattr(study, name) for name in ("nodes", "errors", "orders", "order")}
    rows = [
        {name: getattr(row, name) for name in ("nodes", "spacing", "error", "order", "seconds", "mark", "values")}
        for row in study.rows
    ]
    return found | {"scheme": study.schemes[0], "rows": rows, "richardson": {"values": values, "errors": bars}}


@record.register
def _(study: Convergence) -> dict[str, Any]:
    found = {name: getattr(study, name) for name in ("exact", "norm", "region", "points", "converged", "notes")}
    several = {"schemes": {name: _series(study[name]) for name in study.schemes}} if len(study.table) > 1 else {}
    return _series(study) | found | several


@sheet.register
def _(study: Convergence) -> list[list[Any]]:
    rows = [row for rows in study.table.values() for row in rows]
    error = f"{study.norm}_error" if study.exact else f"estimated_{study.norm}_error"
    body = [[r.scheme, shape(r.nodes), r.spacing, r.error, r.order, r.seconds, r.mark] for r in rows]
    return [["scheme", "nodes", "h", error, "order", "seconds", "remark"], *body]
