"""Problems: pieces of mathematics with no grid in them."""

import functools
import importlib
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import sympy

from hjsolve.errors import InputError, checking_call
from hjsolve.formulas.equations import is_equation
from hjsolve.formulas.formula import Formula, as_read, constant, read, uses_letters
from hjsolve.formulas.names import Declared, plain_name
from hjsolve.formulas.vocabulary import positions
from hjsolve.model.conditions import RIM, Condition, spelt, with_infinity
from hjsolve.model.domain import Domain
from hjsolve.model.equation import Equation, samples
from hjsolve.model.grid import Box, describe, scattered
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.model.inputs import (
    all_parameters,
    frozen,
    function_of_x,
    is_array,
    numbers,
    positive,
    read_box,
    require_finite,
    require_known,
    scalar_parameters,
)
from hjsolve.model.penalty import is_infinite, penalised
from hjsolve.model.terms import KEYS, Terms, read_terms, source_values
from hjsolve.model.typed import keywords_of

GENERAL_KINDS = ("initial", "terminal", "stationary")  # those that take u, conditions, obstacles and viscosity
STATED = ("hamiltonian", "level", "viscosity")  # the keywords that a whole equation stands for


def _rebuild(kind: type, arguments: dict[str, Any]) -> Any:
    return kind(**arguments)


def _snapshot(value: Any) -> Any:
    """A copy that later changes to the user's lists and arrays cannot reach."""
    if isinstance(value, Mapping):
        return {name: _snapshot(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_snapshot(item) for item in value]
    if np.ma.isMaskedArray(value) and value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(float), np.nan)
    return value.copy() if isinstance(value, np.ndarray) else value


def _is_lettered(arguments: Mapping[str, Any]) -> bool:
    """Whether any formula among a problem's keywords calls a component y, z, q or r."""
    tables = [arguments.get(key) for key in ("parameters", "controls", "disturbances")]
    declared = {
        plain_name(str(name))
        for table in tables
        if isinstance(table, Mapping)
        for key in table
        for name in str(key).replace(",", " ").split()
    }
    return uses_letters([value for name, value in arguments.items() if name != "parameters"], declared)


def _understood(given: Any, read: Any) -> Any:
    """What was given, with each typed formula replaced by what it was `read` as."""
    if isinstance(read, dict) and isinstance(given, Mapping):
        return {face: _understood(item, read[face]) for face, item in given.items()}
    if isinstance(read, Mapping) and isinstance(given, Mapping):
        return {key: _understood(item, read.get(key)) for key, item in given.items()}
    if isinstance(read, tuple) and isinstance(given, list) and len(given) == len(read):
        return [_understood(item, part) for item, part in zip(given, read)]
    while isinstance(read, tuple) and read:  # one coefficient that stands for a vector or a matrix
        read = read[0]
    return read if isinstance(read, Formula) and isinstance(given, str | sympy.Basic) else given


class Problem:
    """What all problems share. A problem is immutable; `replace` makes a variation."""

    kind: ClassVar[str]
    arguments: Mapping[str, Any]  # the keywords that it was made from
    box: Box
    parameters: Declared
    domain: Domain | None = None
    data: Formula | None = None

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = checking_call(cls.__init__)  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__ or self.__dict__.get("_sealed"):
            raise AttributeError(f"A problem cannot be changed. Use problem.replace({name}=...).")
        super().__setattr__(name, value)

    def _begin(self, **arguments: Any) -> None:
        """Read what every kind has: bounds, periodic, parameters, and any domain and data."""
        self.arguments = MappingProxyType({k: _snapshot(v) for k, v in arguments.items() if v is not None})
        parameters = arguments["parameters"]
        self.box = read_box(arguments["bounds"], arguments["periodic"], scalar_parameters(parameters))
        self.parameters = Declared(all_parameters(parameters, self.box), _is_lettered(arguments))
        if arguments.get("domain") is not None:
            self.domain = Domain(self._function(arguments["domain"], "domain"), self.box)
        for name, value in self.parameters.items():
            require_known(value, f"the parameter {name}", self.domain)
        if arguments.get("data") is not None:
            self.data = self._read_data(arguments["data"])

    def _read_data(self, source: Any) -> Formula | None:
        return self._function(source, "data")

    def _seal(self) -> None:
        self._sealed = True

    def _function(self, source: Any, what: str) -> Formula:
        formula = function_of_x(source, what, self.box, self.parameters, may_have_gaps=what == "data")
        require_known(formula.bindings.get("$$" + what), what, self.domain)
        x = self.box.sample(512).T
        # Boundary data need make sense on the boundary alone, where the solvers check it.
        if what == "domain" or self.domain is None:
            require_finite(formula.at(x), x, what)
        _require_periodic(formula, what, self.box)
        return formula

    def _require(self, **given: Any) -> None:
        for name, value in given.items():
            if value is None:
                raise InputError(f"A problem of kind '{self.kind}' needs `{name}`.")

    def _sources(self, source: Any) -> np.ndarray:
        rows = self.locate(source, "The source")
        if self.domain is not None and not (inside := self.domain.holds(rows.T)).all():
            raise InputError(
                f"The source {describe(rows[~inside][0])} lies outside the domain, where `domain` is negative."
            )
        return frozen(rows)

    @property
    def dimension(self) -> int:
        return self.box.dimension

    def locate(self, points: Any, what: str = "The point") -> np.ndarray:
        """Points, whose coordinates may be constant formulas, as rows inside the box."""
        rows, _ = self.box.locate(numbers(points, what.removeprefix("The "), self.parameters), what)
        if not len(rows):
            raise InputError(f"{what} is missing: the list is empty.")
        return rows

    def replace(self, **changes: Any) -> Self:
        """The same problem with some keywords changed. New `parameters` are merged into the old."""
        if changes.get("parameters"):
            changes["parameters"] = {**self.arguments.get("parameters", {}), **changes["parameters"]}
        return type(self)(**{**self._kept(changes), **changes})

    def _kept(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords, in a form whose meaning these changes leave alone."""
        kept = dict(self.arguments)
        return self._as_understood(kept) if self._changes_letters(changes) else kept

    def _changes_letters(self, changes: Mapping[str, Any]) -> bool:
        """Whether x and p would turn from components into vectors, or back."""
        return self.dimension > 1 and _is_lettered({**self.arguments, **changes}) != self.parameters.is_lettered

    def _as_understood(self, keywords: dict[str, Any]) -> dict[str, Any]:
        read = self._as_read()
        return {name: _understood(given, read.get(name)) for name, given in keywords.items()}

    def _as_read(self) -> dict[str, Any]:
        """By keyword, what was made of it."""
        general = vars(self).get("general", Terms())
        own = {name: value for name, value in vars(self).items() if name not in ("controls", "disturbances")}
        return own | {"domain": self.domain and self.domain.formula} | dict(general.as_read)

    def __reduce__(self) -> tuple:
        read = self._as_read()
        return _rebuild, (type(self), {name: as_read(given, read.get(name)) for name, given in self.arguments.items()})

    def _repr_html_(self) -> str:
        return str(importlib.import_module("hjsolve.output").problem_html(self))  # by name: it is an outer layer

    def __repr__(self) -> str:
        def short(value: Any) -> str:
            return f"<array {np.shape(value)}>" if is_array(value) and len(value) > 8 else repr(value)

        shown = (f"{name}={short(value)}" for name, value in self.arguments.items() if value is not False)
        return f"{type(self).__name__}({', '.join(shown)})"


def _require_periodic(formula: Formula, what: str, box: Box) -> None:
    """The two ends of each periodic axis must agree; the formula is then repeated from the box."""
    for k in np.flatnonzero(box.periodic):
        if not formula.expression.has(positions(box.dimension)[k]):
            continue
        x = (box.lower + box.lengths * scattered(64, box.dimension)).T
        p, t = 4 * scattered(128, box.dimension)[64:].T - 2, np.linspace(0, 1, 64)
        inner, low, high = formula.at(x, p, t), x.copy(), x.copy()
        low[k], high[k] = box.lower[k], box.upper[k]
        gap = np.abs(formula.at(low, p, t) - formula.at(high, p, t))
        if np.any(gap > 1e-9 * np.abs(inner[np.isfinite(inner)]).max(initial=0)):
            raise InputError(
                f"{what} is not periodic along axis {k + 1}: it differs by {np.nanmax(gap):.3g} between "
                f"{box.lower[k]:g} "
                f'and {box.upper[k]:g}. Make `bounds` one exact period (such as "2*pi"), or drop `periodic`.'
            )


class GridProblem(Problem):
    """A problem with a Hamiltonian."""

    hamiltonian: Hamiltonian
    general: Terms = Terms()  # conditions, obstacles and viscosity, in the problem's own t

    def _begin(self, **arguments: Any) -> None:
        if is_equation(arguments["hamiltonian"]) and arguments.get("equation") is None:
            arguments |= {"hamiltonian": None, "equation": arguments["hamiltonian"]}
        super()._begin(**arguments | {key: spelt(arguments[key]) for key in KEYS if key in arguments})
        self._stated = self._from_equation(arguments.get("equation"))
        arguments |= self._stated
        self._require(hamiltonian=arguments["hamiltonian"])
        variables = "xptu" if self.kind in GENERAL_KINDS else "xpt"
        H = Hamiltonian.of(read(arguments["hamiltonian"], "hamiltonian", self.dimension, self.parameters, variables))
        # Questions that do not concern u are asked at u = 0, or at 1 for the sake of log(u).
        self.hamiltonian = H if np.isfinite(H.at(self.samples, 0 * self.samples)).all() else H.given(1.0)
        timed = isinstance(self, EvolutionProblem)
        self.general = read_terms(
            {**self.arguments, **self._stated}, self.box, self.domain, self.parameters, "xt" if timed else "x"
        )
        self._require_valid()

    def _require_valid(self) -> None:
        for name, obstacle in self.general.obstacles.items():
            _require_periodic(obstacle, name, self.box)
        if self.hamiltonian.uses_t and not isinstance(self, EvolutionProblem):
            raise InputError(
                f"The hamiltonian of a '{self.kind}' problem cannot depend on t. Use an initial value problem."
            )
        x = self.samples
        require_finite(self.hamiltonian.at(x, np.zeros_like(x)), x, "hamiltonian (at p = 0)")
        _require_periodic(self.hamiltonian, "hamiltonian", self.box)

    def _from_equation(self, text: Any) -> dict[str, Any]:
        """The keywords that a typed equation stands for."""
        if text is None:
            return {}
        if self.kind == "critical":
            raise InputError("A critical value problem seeks the level, so it takes H alone and no equation.")
        if twice := [name for name in STATED if name in self.arguments]:
            raise InputError(f"The equation already gives `{twice[0]}`. Leave one of them out.")
        stated = keywords_of(text, self.kind, getattr(self, "backward", False), self.box, self.parameters)
        if self.kind not in GENERAL_KINDS and ("viscosity" in stated or stated["hamiltonian"].uses_u):
            raise InputError(f"The equation of a problem of kind '{self.kind}' can hold neither u nor its Laplacian.")
        return stated

    def _kept(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        if "equation" in changes or is_equation(changes.get("hamiltonian")):
            return {name: value for name, value in super()._kept(changes).items() if name not in ("equation", *STATED)}
        if "equation" in self.arguments and (changes.keys() & set(STATED) or self._changes_letters(changes)):
            stated = self._stated | {"equation": None}
            return super()._kept({**stated, **changes}) | stated
        return super()._kept(changes)

    @functools.cached_property
    def equation(self) -> Equation:
        """The problem as the solvers see it."""
        shared: dict[str, Any] = {"box": self.box, "domain": self.domain, "data": self.data}
        return Equation(**shared | self._terms())

    def _terms(self) -> dict[str, Any]:
        """The fields of `Equation` that this kind of problem sets."""
        return {"H": self.hamiltonian} | self.general.fields()

    @property
    def samples(self) -> np.ndarray:
        return samples(self.box, self.domain)


class EvolutionProblem(GridProblem):
    """A time-dependent problem. Solvers see it as u_s + H(x, Du, s) = 0 for s from 0 to `time`."""

    backward: ClassVar[bool] = False
    time: float

    def _begin(self, **arguments: Any) -> None:
        super()._begin(**arguments)
        self._require(time=arguments["time"])
        self.time = positive(arguments["time"], "time", self.parameters)

    def _terms(self) -> dict[str, Any]:
        H = self.hamiltonian.reversed(self.time) if self.backward else self.hamiltonian
        general = self.general.reversed(self.time) if self.backward else self.general
        return {"H": H, "horizon": self.time, "backward": self.backward} | general.fields()

    @property
    def forward(self) -> Hamiltonian:
        """The Hamiltonian of the equation in s."""
        return self.equation.H

    @property
    def reported_time(self) -> float:
        return 0.0 if self.backward else self.time

    def elapsed(self, time: float) -> float:
        """The s that belongs to the problem's t, and the t that belongs to an s."""
        return self.equation.elapsed(time)


class _DataProblem(EvolutionProblem):
    data: Formula

    def __init__(
        self,
        hamiltonian: Any = None,
        *,
        equation: Any = None,
        data: Any = None,
        time: Any = None,
        bounds: Any = None,
        domain: Any = None,
        dirichlet: Any = None,
        neumann: Any = None,
        lower: Any = None,
        upper: Any = None,
        viscosity: Any = None,
        periodic: Any = False,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._begin(
            hamiltonian=hamiltonian,
            equation=equation,
            data=data,
            time=time,
            bounds=bounds,
            domain=domain,
            dirichlet=dirichlet,
            neumann=neumann,
            lower=lower,
            upper=upper,
            viscosity=viscosity,
            periodic=periodic,
            parameters=parameters,
        )
        self._require(data=data)
        if self.equation.is_general and self.domain is not None and not self.general.conditions:
            raise InputError(
                "A `domain` with u, an obstacle, `viscosity` or infinite data needs a condition on its boundary: give "
                '`dirichlet` or `neumann`. dirichlet = "inf" keeps paths inside.'
            )
        self._seal()

    def _read_data(self, source: Any) -> Formula | None:
        if not (isinstance(source, str) and re.search(r"\binf\b", source)) or "inf" in self.parameters:
            return source if isinstance(source, Formula) and is_infinite(source) else super()._read_data(source)
        return function_of_x(source, "data", self.box, with_infinity(self.parameters))

    def _terms(self) -> dict[str, Any]:
        terms = super()._terms()
        if not is_infinite(self.data):
            return terms
        return terms | {"data": penalised(self.data, terms["H"], self.box, self.time), "infinite_data": self.data}


class InitialValueProblem(_DataProblem):
    """V_t + H(x, DV) = 0 with V(0) = data; reports V(time, .).

    With a `domain`, paths start on its boundary at the cost of `data` and stay in its closure. In general it is
    u_t + H(x, t, u, Du) = viscosity * Laplacian(u), between `lower` and `upper`. With `dirichlet` or `neumann`, `data`
    holds in the whole domain, or the box.
    """

    kind = "initial"


class TerminalValueProblem(_DataProblem):
    """V_t - H(x, -DV) = 0 with V(time) = data; reports V(0, .), the least action plus data at the end of a path.

    With a `domain`, paths stay in its closure and are on its boundary at `time` exactly. In general it is
    V_t - H(x, t, V, -DV) + viscosity * Laplacian(V) = 0, with the further keywords of `InitialValueProblem`.
    """

    kind = "terminal"
    backward = True


class ExitProblem(EvolutionProblem):
    """W_t - H(x, -DW) = 0 in the domain; reports W(0, .), the least action plus data to reach its boundary by
    `time`.
    """

    kind = "exit"
    backward = True
    data: Formula

    def __init__(
        self,
        hamiltonian: Any = None,
        *,
        equation: Any = None,
        data: Any = None,
        time: Any = None,
        bounds: Any = None,
        domain: Any = None,
        periodic: Any = False,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._begin(
            hamiltonian=hamiltonian,
            equation=equation,
            data=data,
            time=time,
            bounds=bounds,
            domain=domain,
            periodic=periodic,
            parameters=parameters,
        )
        self._require(data=data, domain=domain)
        self._seal()

    def _terms(self) -> dict[str, Any]:
        return super()._terms() | {"restarts": True}


class ActionProblem(EvolutionProblem):
    """M(time, .; source): the least action from the source in that time exactly, within the closure of any `domain`."""

    kind = "action"

    def __init__(
        self,
        hamiltonian: Any = None,
        *,
        equation: Any = None,
        source: Any = None,
        time: Any = None,
        bounds: Any = None,
        domain: Any = None,
        periodic: Any = False,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._begin(
            hamiltonian=hamiltonian,
            equation=equation,
            source=source,
            time=time,
            bounds=bounds,
            domain=domain,
            periodic=periodic,
            parameters=parameters,
        )
        self._require(source=source)
        sources = self._sources(source)
        if len(sources) != 1:
            raise InputError("An action problem has one source. Solve one problem for each, and take the least.")
        self.source = sources[0]
        self._seal()

    def _terms(self) -> dict[str, Any]:
        return super()._terms() | {"sources": self.source[None]}


class StationaryProblem(GridProblem):
    """H(x, DS) = level, in the box as the whole world.

    With `source` (one or several) it reports the Mane potential from there, and any `domain` confines the paths.
    Without, it reports the least of data plus that potential from the boundary of `domain`. With `source`,
    `data` gives the values there. In general it is H(x, u, Du) - viscosity * Laplacian(u) = level, with `dirichlet`
    and `neumann` conditions, between `lower` and `upper`.
    """

    kind = "stationary"

    def __init__(
        self,
        hamiltonian: Any = None,
        *,
        equation: Any = None,
        level: Any = None,
        source: Any = None,
        bounds: Any = None,
        domain: Any = None,
        data: Any = None,
        dirichlet: Any = None,
        neumann: Any = None,
        lower: Any = None,
        upper: Any = None,
        viscosity: Any = None,
        periodic: Any = False,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._begin(
            hamiltonian=hamiltonian,
            equation=equation,
            level=level,
            source=source,
            bounds=bounds,
            domain=domain,
            data=data,
            dirichlet=dirichlet,
            neumann=neumann,
            lower=lower,
            upper=upper,
            viscosity=viscosity,
            periodic=periodic,
            parameters=parameters,
        )
        level = self._stated.get("level", level)
        self._require(level=level)
        self.level = constant(level, "level", self.parameters)
        self.sources = None if source is None else self._sources(source)
        self._require_start(data is not None)
        self.source_values = source_values(self.arguments.get("data"), self.data, self.sources, self.parameters)
        self._seal()

    def _read_data(self, source: Any) -> Formula | None:
        """With sources, a list holds their values, and a formula need make sense only at them."""
        if (given := self.arguments.get("source")) is None:
            return super()._read_data(source)
        if is_array(source) and np.ndim(source) == 1 and (self.dimension > 1 or len(source) == len(self.locate(given))):
            return None
        return function_of_x(source, "data", self.box, self.parameters)

    def _require_start(self, has_data: bool) -> None:
        if self.sources is not None:
            return
        if has_data and self.general.conditions:
            raise InputError("`data` has no place here: it is for sources. Put boundary values in `dirichlet`.")
        if (self.domain is None) if has_data else not (self.hamiltonian.uses_u or self.general.fields()):
            raise InputError(
                "A stationary problem needs either `source`, or `domain` together with `data`, or `dirichlet`, or a "
                "hamiltonian that increases with u."
            )

    def _terms(self) -> dict[str, Any]:
        terms = super()._terms() | {"level": self.level, "sources": self.sources}
        if self.sources is not None:
            return terms | {"data": None, "source_values": self.source_values}
        if self.data is not None and (self.hamiltonian.uses_u or self.general.fields()):
            return terms | {"data": None, "conditions": {RIM: Condition(self.data)}}
        return terms


class CriticalValueProblem(GridProblem):
    """The least c for which H(x, Du) <= c has a solution on the box, or on the torus if it is periodic."""

    kind = "critical"

    def __init__(
        self,
        hamiltonian: Any = None,
        *,
        bounds: Any = None,
        periodic: Any = False,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._begin(hamiltonian=hamiltonian, bounds=bounds, periodic=periodic, parameters=parameters)
        self._seal()
