"""Compute both sides of each statement in the paper of Djehiche, Hult and Nyquist (arXiv 1406.3605, 13 June 2014).

    python validation/paper.py

It rewrites the table in docs/paper.md and the pictures docs/pictures/paper-*.png. The word in the last column is
worked out from the numbers.
"""

import re
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import pyplot as plt
from scipy.integrate import quad

import hjsolve as hj

DOCS = Path(__file__).resolve().parent.parent / "docs"
OU, DRIFT, PENDULUM = "-x*p + p^2/2", "p + p^2/2", "p^2/2 + cos(x) - 1"
WELL, SIS = "-2*x*(x^2 - 1)*p + p^2/2", hj.models.birth_death("3*x*(1 - x)", "x")
WHIRL = "pi*(x1*p2 - x2*p1) + (p1^2 + p2^2/9)/2"
INTERVAL = {"domain": "abs(x) - 1", "data": 0, "bounds": [-1, 1]}
WORDS = {"confirmed": "holds", "refuted": "**fails**", "inconclusive": "inconclusive"}

rows = []


def add(statement, case, left, right, error, word):
    sides = [side if isinstance(side, str) else f"{round(float(side), 5) + 0.0:.5f}" for side in (left, right)]
    rows.append(
        f"| {statement} | {case} | {sides[0]} | {sides[1]} | {error if error == '' else f'{error:.0e}'} "
        f"| {WORDS[word]} |"
    )
    print(rows[-1], flush=True)


def verified(statement, case, problem, claim=None, points=None, tolerance=1e-4, **options):
    verdict = hj.verify(problem, claim, points=points, tolerance=tolerance, **options)
    k = verdict.worst
    add(statement, case, verdict.values[k], verdict.claimed[k], verdict.errors[k], verdict.verdict)
    return verdict


def compared(statement, case, left, right, error, relation="=", tolerance=1e-4):
    gap = abs(left - right) if relation == "=" else max(left - right, 0)
    word = "confirmed" if gap + error <= tolerance else "refuted" if gap - error > tolerance else "inconclusive"
    add(statement, case, left, right, error, word)


def viscosity(statement, case, problem, formula):
    check = hj.check_viscosity(problem, formula)
    add(statement, case, f"{len(check.failures)} failures", "", "", "confirmed" if check.holds else "refuted")


def potential(H, level, source, bounds, point):
    solution = hj.solve(
        hj.StationaryProblem(H, level=level, source=source, bounds=bounds), points=[point], tolerance=1e-8
    )
    return solution()[0], solution.errors[0]


def stationary_statements():
    line = hj.StationaryProblem(DRIFT, level=1.5, source=0, bounds=[-2, 2])
    viscosity("S^c(x, .) solves H = c off x", "p + p²/2, c = 1.5", line, "2*abs(x) - x")
    verified("S^c is the greatest subsolution that is 0 at x", "the same", line, formula="max(x, -3*x)")
    (direct, a), (first, b), (second, c) = (
        potential(WELL, 0.5, x, [-1.5, 1.5], y) for x, y in ((1, 0), (1, -1), (-1, 0))
    )
    compared("Triangle inequality (left ≤ right)", "double well, 1 → -1 → 0", direct, first + second, a + b + c, "<=")
    loop = hj.solve(hj.CriticalValueProblem(DRIFT + " + cos(x)/4", bounds=[0, "2*pi"], periodic=True), tolerance=1e-6)
    compared("sup inf H ≤ c_H", "p + p²/2 + cos(x)/4 on a circle", -0.25, loop.value, loop.error, "<=")
    z = np.linspace(0.1, 0.4, 3001)
    for name, H, bounds, formula in [
        ("diffusion: c_H = -inf b²/2", "-(2 + sin(x))*p + p^2/2", [-3, 3], "-1/2"),
        (
            "birth and death: c_H = -inf (√μ - √λ)²",
            SIS,
            [0.1, 0.4],
            -np.min((np.sqrt(z) - np.sqrt(3 * z * (1 - z))) ** 2),
        ),
        ("pure birth: c_H = -inf Σλ", hj.models.pure_birth(["1 + x1", "2 + x2^2"]), [(0, 1), (0, 1)], "-3"),
    ]:
        verified(
            "Example, " + name, "on a box", hj.CriticalValueProblem(H, bounds=bounds), formula=formula, tolerance=1e-6
        )
    for name, problem, y, slope in [
        ("diffusion", hj.StationaryProblem(WELL, level=0.5, source=1, bounds=[-1.5, 1.5]), -1.42, _diffusion_slope),
        (
            "birth and death",
            hj.StationaryProblem(SIS, level=0.1, source="2/3", bounds=[0.4, 0.9]),
            0.5,
            _birth_death_slope,
        ),
    ]:
        solution, (integral, error) = (
            hj.solve(problem, points=[y], tolerance=1e-8),
            quad(slope, problem.sources[0, 0], y),
        )
        compared(
            f"The integral for S^c, {name}",
            f"to y = {y}",
            solution()[0],
            integral,
            solution.errors[0] + error,
            tolerance=1e-6,
        )


def _diffusion_slope(z):
    force = 2 * z * (z * z - 1)
    return force - np.sqrt(force**2 + 1)


def _birth_death_slope(z):
    birth, death = 3 * z * (1 - z), z
    mean = (0.1 + birth + death) / (2 * birth)
    return np.log(mean - np.sqrt(mean**2 - death / birth))


def duality_statements():
    ou, action = hj.ActionProblem(OU, source=1, time=2, bounds=[-1, 3]), "(x - exp(-t))^2/(1 - exp(-2*t))"
    viscosity("M solves the equation off x", "Ornstein-Uhlenbeck from 1", ou, action)
    beyond = hj.InitialValueProblem(OU, data=0, domain="(x - 1.001)*(x - 3)", time=2, bounds=[1, 3])
    envelope = f"where(t < log(x), {action}, x^2 - 1)"
    check = hj.check_viscosity(beyond, envelope)
    inner = [failure for failure in check.failures if failure.where in ("smooth point", "kink", "jump")]
    add(
        "sup (S^c - ct) solves it off x",
        "the same, y > 1",
        f"{len(inner)} failures",
        "",
        "",
        "refuted" if inner else "confirmed",
    )
    theorem = "Theorem: M = sup (S^c - ct)"
    verified(
        "Theorem: S^c = inf (M + ct)",
        "the same, c = 0.3",
        hj.StationaryProblem(OU, level=0.3, source=1, bounds=[-2, 3]),
        "potential-duality",
        [0.2, 2],
    )
    verified(theorem, "H = H(p)", hj.ActionProblem("exp(p) - 1", source=0, time=1, bounds=[0, 4]), "duality", [0.5, 3])
    verified(theorem, "on a line from a rest point", ou.replace(source=0, time=1), "duality", [-0.5, 1.2])
    verified(theorem, "Ornstein-Uhlenbeck, 1 → 2, t = 0.3", ou.replace(time=0.3), "duality", [2])
    late = verified(theorem, "the same, t = 2", ou, "duality", [2])
    pendulum = verified(
        theorem,
        "pendulum, π → π, t = 1",
        hj.ActionProblem(PENDULUM, source="pi", time=1, bounds=[-1, 7]),
        "duality",
        ["pi"],
    )
    whirl = hj.ActionProblem(WHIRL, source=[0, 0], time=1, bounds=[(-1.3, 1.3)] * 2)
    verified(theorem, "in the plane from a rest point", whirl, "duality", [[0, 1]], 1e-2, budget=400)
    draw_duality(late, pendulum, ou, whirl)


def representation_statements():
    corollary = "Corollary: V = inf sup (g + S^c - ct)"
    burgers = hj.InitialValueProblem("(p + 1)^2/2", data="-cos(pi*x)", time=0.3, bounds=[-1, 1], periodic=True)
    verified("Hopf-Lax", "(p + 1)²/2, after a kink", burgers, "hopf-lax")
    verified(corollary + ", which is Hopf-Lax for H(p)", "the same", burgers, "min-max")
    verified(
        corollary,
        "pendulum, g = 0, y = π, t = 1",
        hj.InitialValueProblem(PENDULUM, data=0, time=1, bounds=[-1, 7]),
        "min-max",
        ["pi"],
    )
    terminal = hj.TerminalValueProblem(OU, data="(x - 1)^2/2", time=1, bounds=[-3, 3])
    verified("Its terminal form", "Ornstein-Uhlenbeck from 0", terminal, "min-max", [0])
    verified("Its terminal form", "the same from 1, T = 2", terminal.replace(time=2), "min-max", [1])
    verified(
        "Its initial form on a domain",
        "p + p²/2 on (-1, 1)",
        hj.InitialValueProblem(DRIFT, time=0.5, **INTERVAL),
        "min-max",
        [0.2],
    )
    arrive, leave = hj.TerminalValueProblem(OU, time=2, **INTERVAL), hj.ExitProblem(OU, time=2, **INTERVAL)
    for x in (0, 0.9):
        case = f"Ornstein-Uhlenbeck on (-1, 1) from {x}, T = 2"
        verified("Its terminal form on a domain", case, arrive, "min-max", [x])
        verified("Its exit form", "the same", leave, "min-max", [x])
        verified("Proposition: c_H ≥ 0 gives W = V", "the same", leave, "exit-equals-terminal", [x])
    climb = hj.ExitProblem(PENDULUM, domain="abs(x - pi) - 0.5", data=0, time=1, bounds=[2.5, 3.8])
    verified("Its exit form", "pendulum from π", climb, "min-max", ["pi"])
    draw_exit(leave, arrive)


def example_statements():
    action, printed = hj.ActionProblem(DRIFT, source=0, time=1, bounds=[-2, 3]), "t/2*(abs(x)/t - 1)^2"
    verified("Example: its formula for M, y > x", "p + p²/2, y - x = 1.5", action, formula=printed, points=[1.5])
    verified("Example: its formula for M, y < x", "y - x = -0.5", action, formula=printed, points=[-0.5])
    swap = hj.TerminalValueProblem(DRIFT, domain="(x + 0.2)*(x - 2)", data=0, time=1, bounds=[-0.2, 2])
    upper, lower = hj.min_max(swap, [0]), hj.max_min(swap, [0])
    error = upper.errors[0] + lower.errors[0]
    word = "confirmed" if lower.values[0] + error < upper.values[0] else "inconclusive"
    add("Example: max-min < min-max", "(a, b) = (-0.2, 2)", lower.values[0], upper.values[0], error, word)
    compared("Example: that max-min is 0", "the same, where a < 0", lower.values[0], 0, lower.errors[0])
    event = hj.RareEventProblem(
        drift=[1],
        noise=1,
        epsilon=0.1,
        source=0,
        domain="(x + 0.2)*(x - 2)",
        time=1,
        event="terminal",
        bounds=[-0.2, 2],
    )
    first, second = (hj.subsolution(event, family) for family in ("uc", "ucyk"))
    compared("Proposition: both subsolutions lose K", "the same", upper.values[0] - first.value, second.loss, error)
    compared("Example: K = (b - a)(b - 1)", "the same, where a < 0", second.loss, 2.2, error)
    saddle = hj.RareEventProblem(
        drift=["-2*x*(x^2 - 1)"],
        noise=1,
        epsilon=0.05,
        source=1,
        domain="abs(x) - 1.42",
        time=1,
        event="exit",
        bounds=[-1.42, 1.42],
    )
    compared("Proposition: K = 0 at a saddle", "double well", hj.subsolution(saddle).loss, 0, 1e-6)


def draw_duality(late, pendulum, ou, whirl):
    figure, axes = plt.subplots(2, 2, figsize=(10, 7.4), layout="constrained")
    pendulum.plot(axes[0, 0], show="envelope")
    late.plot(axes[0, 1], show="envelope")
    hj.claim_map(ou.replace(bounds=[-0.5, 3]), "duality", shape=(30, 70), tolerance=1e-4, budget=300).plot(axes[1, 0])
    y = np.linspace(np.exp(-2), 3, 400)
    axes[1, 0].plot(y, abs(np.log(y)), "k--", linewidth=1)
    times = np.linspace(0.5, 2.5, 41)
    solution = hj.solve(whirl.replace(time=2.5), points=[[0, 1]], times=times, nodes=65)
    axes[1, 1].plot(times, [solution([0, 1], t) for t in times], label="$M$ from the grid")
    axes[1, 1].plot(times[10:], 0.9 - 0.18 * (times[10:] - 1), "--", label="its tangent at $t = 1$")
    axes[1, 1].set(xlabel="$t$", ylabel="$M$", ylim=(0.3, 1.3))
    axes[1, 1].set_title("in the plane, from the rest point to (0, 1)", fontsize="medium")
    axes[1, 1].legend(fontsize="small")
    figure.savefig(DOCS / "pictures" / "paper-duality.png", dpi=90)


def draw_exit(leave, arrive):
    figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    x = np.linspace(-1, 1, 201)
    ax.plot(x, hj.solve(arrive)(x), label="$V$: on the boundary at $T$")
    ax.plot(x, hj.solve(leave)(x), label="$W$: on it by $T$")
    ax.plot(x[::10], hj.min_max(arrive, x[::10]).values, "k.", label="the min-max formula for $V$")
    ax.set(xlabel="$x$", title="H = -xp + p²/2 on (-1, 1), T = 2")
    ax.legend(fontsize="small")
    figure.savefig(DOCS / "pictures" / "paper-exit.png", dpi=90)


def main():
    matplotlib.use("Agg")
    for part in (stationary_statements, duality_statements, representation_statements, example_statements):
        part()
    table = "\n".join(["| Statement | Case | Left | Right | ± | Outcome |", "|---|---|---|---|---|---|", *rows])
    page = DOCS / "paper.md"
    page.write_text(
        re.sub(r"\| Statement \|.*?\n\n", lambda _: table + "\n\n", page.read_text("utf-8"), count=1, flags=re.S),
        "utf-8",
    )


if __name__ == "__main__":
    main()
