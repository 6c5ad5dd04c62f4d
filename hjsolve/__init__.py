"""Viscosity solutions of Hamilton-Jacobi equations with error bars, and verdicts on formulas for them."""

import importlib
from typing import TYPE_CHECKING, Any

from hjsolve.version import __version__ as __version__

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from hjsolve import catalogue as catalogue
    from hjsolve.accuracy.effective import effective_hamiltonian as effective_hamiltonian
    from hjsolve.accuracy.solve import solve as solve
    from hjsolve.accuracy.sweep import sweep as sweep
    from hjsolve.errors import HJSolveError as HJSolveError
    from hjsolve.errors import InputError as InputError
    from hjsolve.errors import SolverError as SolverError
    from hjsolve.files.archive import load as load
    from hjsolve.files.problems import read_problem as read_problem
    from hjsolve.minmax.hopf_lax import hopf_lax as hopf_lax
    from hjsolve.minmax.legendre import legendre as legendre
    from hjsolve.minmax.potential_duality import potential_duality as potential_duality
    from hjsolve.minmax.representation import duality as duality
    from hjsolve.minmax.representation import mane_potential as mane_potential
    from hjsolve.minmax.representation import max_min as max_min
    from hjsolve.minmax.representation import min_max as min_max
    from hjsolve.minmax.result import Representation as Representation
    from hjsolve.model import models as models
    from hjsolve.model.control import ControlProblem as ControlProblem
    from hjsolve.model.problems import ActionProblem as ActionProblem
    from hjsolve.model.problems import CriticalValueProblem as CriticalValueProblem
    from hjsolve.model.problems import ExitProblem as ExitProblem
    from hjsolve.model.problems import InitialValueProblem as InitialValueProblem
    from hjsolve.model.problems import StationaryProblem as StationaryProblem
    from hjsolve.model.problems import TerminalValueProblem as TerminalValueProblem
    from hjsolve.model.solution import CriticalValue as CriticalValue
    from hjsolve.model.solution import Path as Path
    from hjsolve.model.solution import Solution as Solution
    from hjsolve.plots.slider import slider as slider
    from hjsolve.rare.estimate import estimate as estimate
    from hjsolve.rare.problem import RareEventProblem as RareEventProblem
    from hjsolve.rare.result import Estimate as Estimate
    from hjsolve.rare.subsolution import Subsolution as Subsolution
    from hjsolve.rare.subsolution import subsolution as subsolution
    from hjsolve.verification.convergence import converge as converge
    from hjsolve.verification.convergence_table import Convergence as Convergence
    from hjsolve.verification.regions import ClaimMap as ClaimMap
    from hjsolve.verification.regions import claim_map as claim_map
    from hjsolve.verification.scheme_check import SchemeCheck as SchemeCheck
    from hjsolve.verification.scheme_check import check_scheme as check_scheme
    from hjsolve.verification.verdict import Verdict as Verdict
    from hjsolve.verification.verify import verify as verify
    from hjsolve.verification.viscosity import ViscosityCheck as ViscosityCheck
    from hjsolve.verification.viscosity import check_viscosity as check_viscosity

# Names load on first use, so that `hjsolve --help` waits for no numerical library.
_HOMES = {
    "errors": ("HJSolveError", "InputError", "SolverError"),
    "model.problems": (
        "ActionProblem",
        "CriticalValueProblem",
        "ExitProblem",
        "InitialValueProblem",
        "StationaryProblem",
        "TerminalValueProblem",
    ),
    "model.control": ("ControlProblem",),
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
    "accuracy.effective": ("effective_hamiltonian",),
    "verification.regions": ("ClaimMap", "claim_map"),
    "verification.viscosity": ("ViscosityCheck", "check_viscosity"),
    "verification.scheme_check": ("SchemeCheck", "check_scheme"),
    "verification.verdict": ("Verdict",),
    "verification.verify": ("verify",),
    "verification.convergence": ("converge",),
    "verification.convergence_table": ("Convergence",),
    "accuracy.sweep": ("sweep",),
    "files.problems": ("read_problem",),
    "plots.slider": ("slider",),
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
