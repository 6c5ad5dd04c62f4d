"""Viscosity solutions of Hamilton-Jacobi equations with error bars, and verdicts on formulas for them."""

import importlib
from typing import Any

from hjsolve.version import __version__

# Names load on first use, so that `hjsolve --help` waits for no numerical library.
_HOMES = {
    "errors": ("HJSolveError", "InputError", "SolverError"),
    "model.hamiltonian": ("Hamiltonian",),
    "model.problems": (
        "ActionProblem",
        "CriticalValueProblem",
        "ExitProblem",
        "InitialValueProblem",
        "StationaryProblem",
        "TerminalValueProblem",
    ),
    "model.solution": ("CriticalValue", "Path", "Solution"),
    "accuracy.solve": ("solve",),
    "rare.problem": ("RareEventProblem",),
    "rare.result": ("Estimate",),
    "rare.estimate": ("estimate",),
    "rare.subsolution": ("Subsolution", "subsolution"),
    "minmax.legendre": ("legendre",),
    "minmax.hopf_lax": ("hopf_lax",),
    "minmax.representation": ("duality", "mane_potential", "max_min", "min_max"),
    "minmax.potential_duality": ("potential_duality",),
    "minmax.result": ("Representation",),
    "verification.verdict": ("Verdict",),
    "verification.verify": ("verify",),
    "verification.convergence": ("converge",),
    "verification.convergence_table": ("Convergence",),
    "accuracy.sweep": ("sweep",),
    "files.problems": ("read_problem",),
    "files.archive": ("load",),
}
_MODULES = {"catalogue": "catalogue", "models": "model.models"}

__all__ = ["__version__", *_MODULES, *(name for names in _HOMES.values() for name in names)]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"hjsolve.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hjsolve.{home}"), name)
    raise AttributeError(f"module 'hjsolve' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
