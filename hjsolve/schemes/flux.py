"""The numerical Hamiltonian, written out and compiled for the user's H.

H is split into terms that share no component of p. A term in one component gets Godunov's
flux; so does a convex term that is even in each component (in the form of Rouy and Tourin). Any other gets local
Lax-Friedrichs, with |dH/dp| bounded over the whole box between the one-sided slopes.
"""

import functools
import itertools
import textwrap
from dataclasses import dataclass

import numpy as np

from hjsolve.formulas.cache import callback
from hjsolve.formulas.emit import PREAMBLE, Code, is_compilable, lift
from hjsolve.formulas.formula import Components
from hjsolve.formulas.vocabulary import TIME, Expression, derivative, momenta
from hjsolve.kernels import stage
from hjsolve.kernels.stage import FLUX, PITCH, RATE, SLOPES, WALLS
from hjsolve.model.convexity import Line, bends
from hjsolve.model.grid import Box
from hjsolve.model.hamiltonian import Hamiltonian

CONVEX, CONCAVE, WAVY = "convex", "concave", "neither"  # terms in one component
EVEN, COUPLED, GENERAL = "even convex", "coupled convex", "general"
Term = tuple[tuple[int, ...], Expression, str]  # axes, expression, kind


def _kind(axes: tuple[int, ...], part: Hamiltonian, x: np.ndarray, horizon: float, scale: float) -> str:
    down, up = (bool(seen.any()) for seen in bends(part, x, horizon, scale))
    if len(axes) == 1 and not (down and up) and not part.derivative(momenta(part.dimension)[axes[0]]).uses_t:
        return CONCAVE if down else CONVEX
    if down:
        return WAVY if len(axes) == 1 else GENERAL
    random = np.random.default_rng(1)
    p, t = random.normal(size=x.shape) * random.choice([1, scale], x.shape[1]), horizon * random.random(x.shape[1])
    mirrored = (p * np.where(np.arange(len(p)) == k, -1, 1)[:, None] for k in axes)
    return (
        EVEN if all(np.array_equal(part.at(x, q, t), part.at(x, p, t), equal_nan=True) for q in mirrored) else COUPLED
    )


@dataclass(frozen=True, eq=False)
class Flux:
    """H, the kind of each of its terms, and the size of the slopes to expect."""

    H: Hamiltonian
    kinds: tuple[str, ...]
    scale: float
    box: Box  # H is repeated along its periodic axes

    @classmethod
    def of(cls, H: Hamiltonian, box: Box, x: np.ndarray, horizon: float, scale: float) -> "Flux":
        """Classify H from samples x (components first) of the region where it will be used."""
        return cls(H, tuple(_kind(axes, part, x, horizon, scale) for axes, part in H.parts), scale, box)

    @property
    def is_simple(self) -> bool:
        """Whether H is convex or concave, so that kinks are of one kind."""
        return not {WAVY, GENERAL} & set(self.kinds) and (CONCAVE not in self.kinds or set(self.kinds) == {CONCAVE})

    @functools.cached_property
    def _lifted(self) -> tuple[tuple[Term, ...], dict[Expression, Expression]]:
        lifted: dict[Expression, Expression] = {}
        moving = [*momenta(self.H.dimension), TIME]
        terms = tuple(
            (axes, lift(part.expression, moving, lifted), k) for (axes, part), k in zip(self.H.parts, self.kinds)
        )
        return terms, lifted

    @functools.cached_property
    def is_compiled(self) -> bool:
        return all(is_compilable(expression) for _, expression, _ in self._lifted[0])

    @functools.cached_property
    def _inputs(self) -> tuple[dict[Expression, Hamiltonian], dict[Expression, Hamiltonian]]:
        """The lifted terms that depend on x, and those that are constants."""
        formulas = {symbol: self.H.like(part) for part, symbol in self._lifted[1].items()}
        return {s: f for s, f in formulas.items() if f.uses_x}, {s: f for s, f in formulas.items() if not f.uses_x}

    @functools.cached_property
    def address(self) -> int:
        source = _source(self.H.dimension, self._lifted[0], *map(tuple, self._inputs))
        return int(callback(source, "flux", stage.FLUX_SIGNATURE).address)

    def constants(self) -> list[float]:
        return [float(formula.compact(())) for formula in self._inputs[1].values()]

    def fields(self, x: Components) -> list[np.ndarray]:
        """The lifted terms at x, then the turning point of each term that gets Godunov's flux.

        The slow path takes the coordinates themselves.
        """
        x = self.box.repeat(x)
        if not self.is_compiled:
            return x
        found = [formula.compact(x) for formula in self._inputs[0].values()]
        for (axes, part), kind in zip(self.H.parts, self.kinds):
            if kind in (CONVEX, CONCAVE):
                found.append(Line.axis(part if kind == CONVEX else part.like(-part.expression), x, axes[0]).minimiser())
        return found


class _Writer:
    """Lines of the flux function. In them l0, r0, ... are the slopes from the left and right, and h0, ... are 1/h."""

    def __init__(self, dimension: int, names: dict[Expression, str]) -> None:
        self.dimension, self.names, self.p = dimension, names, momenta(dimension)

    def value(self, code: Code, expression: Expression, slopes: dict[int, str]) -> str:
        return code.value(expression, self.names | {self.p[k]: name for k, name in slopes.items()})

    def speed(self, code: Code, expression: Expression, k: int, slopes: dict[int, str]) -> str:
        return self.value(code, derivative(expression, self.p[k]), slopes)

    def fastest(
        self, code: Code, expression: Expression, k: int, samples: list[dict[int, str]], bound: str = "0.0"
    ) -> str:
        """The largest |dH/dp_k| at the samples. NaN, which is 0/0 at the tip of a cone, is passed over."""
        for slopes in samples:
            size = code.let(f"abs({self.speed(code, expression, k, slopes)})")
            bound = code.let(f"({size} if {size} > {bound} else {bound})")
        return bound

    def term(self, code: Code, term: Term) -> tuple[str, dict[int, str]]:
        """The flux of one term, and its speed along each axis."""
        axes, expression, kind = term
        if kind in (CONVEX, CONCAVE):
            (k,), (top, bottom) = axes, ("max", "min") if kind == CONVEX else ("min", "max")
            samples = [
                {k: code.let(f"{top}(l{k}, {bottom}(r{k}, turn{k}))")},
                {k: code.let(f"{bottom}(r{k}, {top}(l{k}, turn{k}))")},
            ]
            a, b = (self.value(code, expression, slopes) for slopes in samples)
            return code.let(f"{top}({a}, {b})"), {k: self.fastest(code, expression, k, samples)}
        if kind == WAVY:
            (k,) = axes
            return self.extreme(code, expression, k, f"l{k}", f"r{k}")
        if kind == EVEN:
            upwind = {k: code.let(f"max(max(l{k}, -r{k}), 0.0)") for k in axes}
            return self.value(code, expression, upwind), {k: self.fastest(code, expression, k, [upwind]) for k in axes}
        corners = [
            {k: f"{side}{k}" for k, side in zip(axes, sides)} for sides in itertools.product("lr", repeat=len(axes))
        ]
        corners = corners if len(axes) <= 4 else [corners[0], corners[-1]]
        speeds = {k: self.fastest(code, expression, k, corners) for k in axes}
        middle = self.value(code, expression, {k: code.let(f"0.5 * (l{k} + r{k})") for k in axes})
        return code.let(middle + "".join(f" - 0.5 * {speeds[k]} * (r{k} - l{k})" for k in axes)), speeds

    def extreme(self, code: Code, expression: Expression, k: int, a: str, b: str) -> tuple[str, dict[int, str]]:
        """Godunov's flux over a short interval from a to b, in which the term turns at most once."""
        first, last = (self.speed(code, expression, k, {k: q}) for q in (a, b))
        turn = code.let(f"({a} + ({b} - {a}) * {first} / ({first} - {last}) if {first} * {last} < 0.0 else {a})")
        u, v, w = (self.value(code, expression, {k: q}) for q in (a, b, turn))
        value = code.let(f"(min(min({u}, {v}), {w}) if l{k} < r{k} else max(max({u}, {v}), {w}))")
        return value, {k: self.fastest(code, expression, k, [{k: a}, {k: b}])}

    def across(self, term: Term, value: str, speeds: dict[int, str]) -> str:
        """Across a kink, take Godunov's flux piece by piece."""
        (k,), code = term[0], Code("s")
        piece, speed = self.extreme(code, term[1], k, "start", "end")
        return _ACROSS.format(
            k=k, value=value, speed=speeds[k], code=code.block(4), piece=piece, fastest=speed[k], flux=FLUX, rate=RATE
        )

    def between(self, term: Term, value: str, speeds: dict[int, str]) -> str:
        """Across a kink, look inside the box of slopes too, and add whatever dissipation the corners missed."""
        axes, expression, kind = term
        most = max(2, int(256 ** (1 / len(axes)))) if kind == GENERAL else 2
        lines = [f"a{k} = {speeds[k]}" for k in axes]
        for depth, k in enumerate(axes):
            lines.insert(0, f"n{k} = int(min({most}.0, 1.0 + abs(r{k} - l{k}) / jump))")
            lines += ["    " * depth + f"for i{k} in range(n{k} + 1):"]
            lines += ["    " * (depth + 1) + f"q{k} = l{k} + (r{k} - l{k}) * i{k} / n{k}"]
        code = Code("s")
        raised = {k: self.fastest(code, expression, k, [{m: f"q{m}" for m in axes}], f"a{k}") for k in axes}
        lines += ["    " * len(axes) + line for line in (*code.lines, *(f"a{k} = {raised[k]}" for k in axes))]
        for k in axes:
            lines += [f"work[{FLUX} + j] -= 0.5 * (a{k} - {speeds[k]}) * (r{k} - l{k})"]
            lines += [f"work[{RATE} + j] += (a{k} - {speeds[k]}) * h{k}"]
        return "\n".join(lines) + "\n"

    def walls(self, term: Term) -> str:
        """At a wall, take the least of H over the slopes that bring nothing in through it, axis by axis."""
        axes, expression, _ = term
        text = "".join(_WALL_RANGE.format(k=k) for k in axes)
        text += f"for turn in range(30 if {' + '.join(f'walled{k}' for k in axes)} > 1 else 1):\n    moved = 0.0\n"
        for k in axes:
            code = Code("w")
            speed = self.speed(code, expression, k, {m: f"q{m}" for m in axes})
            text += _WALL_SEARCH.format(k=k, code=code.block(12), speed=speed)
        text += "    if moved <= 1e-7 * jump:\n        break\n"
        stores = (
            f"if walled{k}:\n    work[{self.row(k)}] = work[{self.row(self.dimension + k)}] = q{k}\n" for k in axes
        )
        return text + "".join(stores)

    @staticmethod
    def row(m: int) -> str:
        return f"{SLOPES + m * PITCH} + j"


_ACROSS = """\
pieces = int(min(256.0, 1.0 + 4.0 * abs(r{k} - l{k}) / jump))
extreme, fastest = {value}, {speed}
for i in range(pieces):
    start, end = l{k} + (r{k} - l{k}) * i / pieces, l{k} + (r{k} - l{k}) * (i + 1) / pieces
{code}    extreme, fastest = min(extreme, {piece}) if l{k} < r{k} else max(extreme, {piece}), max(fastest, {fastest})
work[{flux} + j] += extreme - {value}
work[{rate} + j] += (fastest - {speed}) * h{k}
"""
_WALL_RANGE = """\
walled{k} = int(l{k} == -steepest or r{k} == steepest)
q{k} = r{k} if l{k} == -steepest else (l{k} if r{k} == steepest else 0.5 * (l{k} + r{k}))
"""
# The zero of dH/dp_k between l and r: by secants in a bracket, after steps that double until there is one.
_WALL_SEARCH = """\
    if walled{k}:
        start, low, high, below, above, stride = q{k}, l{k}, r{k}, 0.0, 0.0, 4.0 * jump
        for attempt in range(60):
{code}            if not abs({speed}) > 1e-9 * (above - below):
                break
            if {speed} > 0.0:
                high, above = q{k}, {speed}
            else:
                low, below = q{k}, {speed}
            if high - low <= 1e-8 * jump:
                break
            if above == 0.0 or below == 0.0:
                q{k} = min(q{k} + stride, high) if above == 0.0 else max(q{k} - stride, low)
                stride *= 4.0
            else:
                q{k} = low + (high - low) * (0.5 if attempt % 3 == 0 else below / (below - above))
        moved += abs(q{k} - start)
"""


@functools.cache
def _source(
    dimension: int, terms: tuple[Term, ...], fields: tuple[Expression, ...], scalars: tuple[Expression, ...]
) -> str:
    writer = _Writer(dimension, {TIME: "t"} | {symbol: symbol.name for symbol in (*fields, *scalars)})
    axes = range(dimension)
    rows = [*(f"l{k}" for k in axes), *(f"r{k}" for k in axes), *map(str, fields)]
    rows += [f"turn{term[0][0]}" for term in terms if term[2] in (CONVEX, CONCAVE)]
    load = "".join(f"{name} = work[{writer.row(m)}]\n" for m, name in enumerate(rows))
    constants = ["steepest", "jump", *(f"h{k}" for k in axes), *map(str, scalars)]
    body = "".join(f"{name} = constants[{m}]\n" for m, name in enumerate(constants))

    def loop(head: str, *parts: str) -> str:
        return head + "\n" + textwrap.indent("".join(parts), "    ")

    general = [term for term in terms if term[2] in (COUPLED, GENERAL, WAVY)]
    if walled := [writer.walls(term) for term in general if term[2] == COUPLED]:
        body += loop(f"for m in range(int(work[{WALLS + PITCH - 1}])):", f"j = int(work[{WALLS} + m])\n", load, *walled)
    code = Code()
    fluxes, speeds = zip(*(writer.term(code, term) for term in terms))
    total = code.let(" + ".join(fluxes))
    rate = " + ".join(f"{speed} * h{k}" for of_term in speeds for k, speed in of_term.items())
    stores = f"work[{FLUX} + j] = {total}\nwork[{RATE} + j] = {rate} + 0.0 * {total}\n"  # a NaN shows in the rate
    # If dH/dp is linear, it is largest at a corner.
    searched = [term for term in general if not Hamiltonian(term[1], dimension).is_quadratic]
    kinks = "".join(f"kinks += abs(r{k} - l{k}) > jump\n" for term in searched for k in term[0])
    body += "kinks = 0\n" + loop("for j in range((count + 7) & -8):", load, code.block(0), stores, kinks)
    for term in searched:
        code, kinked = Code("k"), " or ".join(f"abs(r{k} - l{k}) > jump" for k in term[0])
        inside = (writer.across if term[2] == WAVY else writer.between)(term, *writer.term(code, term))
        body += loop("for j in range(count if kinks else 0):", load, loop(f"if {kinked}:", code.block(0), inside))
    return PREAMBLE + loop("def flux(work, count, constants, t):", body)
