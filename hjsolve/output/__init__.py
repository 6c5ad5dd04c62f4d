"""Results as text, HTML, JSON and tables.

To add a type of result, put a module in this package that registers it with `report` and `record` of `base`.
"""

from typing import Any

from hjsolve.dispatch import registered
from hjsolve.output import base, formats


def report(result: Any) -> base.Report:
    return registered(base.report, result, __name__)(result)


def text(result: Any) -> str:
    return formats.text(report(result))


def html(result: Any) -> str:
    return formats.html(report(result))


def as_dict(result: Any) -> dict[str, Any]:
    """Plain lists, numbers and strings, fit for strict JSON."""
    return base.plain(registered(base.record, result, __name__)(result))


def csv(result: Any) -> str:
    registered(base.report, result, __name__)
    return formats.csv(base.plain(base.sheet(result)))
