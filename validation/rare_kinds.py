"""The default sampler on many kinds of problem, each against a value found without sampling.

python validation/rare_kinds.py [names that start with these]
"""

import math
import sys

import numpy as np
from scipy import integrate, linalg, stats

import hjsolve as hj

normal = stats.norm


def diffusion(drift, noise, epsilon, source, domain, time, event, half=1.5, **more):
    bounds = more.pop("bounds", [(-half, half)] * len(drift))
    return hj.RareEventProblem(
        drift=drift, noise=noise, epsilon=epsilon, source=source, domain=domain, time=time, event=event, bounds=bounds,
        **more,
    )  # fmt: skip


def jumps(steps, rates, size, source, domain, time, event, bounds, **more):
    return hj.RareEventProblem(
        jumps=steps, rates=rates, size=size, source=source, domain=domain, time=time, event=event, bounds=bounds, **more
    )


def kolmogorov(problem):
    return hj.estimate(problem, method="kolmogorov", tolerance=1e-3).value


def on_a_line(problem):
    return problem, lambda: kolmogorov(problem)


def radial(d, epsilon, time, cells=700):
    """The chance that an Ornstein-Uhlenbeck process leaves the unit ball, by finite volumes for its radius."""

    def log_chance(n):
        faces = np.arange(n + 1) / (n + 0.5)
        centres = (np.arange(n + 1) + 0.5) / (n + 0.5)
        flow = epsilon / 2 * (n + 0.5) * faces ** (d - 1) * d
        volume = np.diff(faces**d)
        up = flow[1:] * np.exp((centres[:-1] ** 2 - faces[1:] ** 2) / epsilon) / volume
        down = flow[:-1] * np.exp((centres[:-1] ** 2 - faces[:-1] ** 2) / epsilon) / volume
        generator = np.diag(np.append(-up - down, 0)) + np.diag(up, 1) + np.diag(np.append(down[1:], 0), -1)
        step = np.eye(n + 1) + generator * time / 2**36  # no entry is negative, so squaring loses no digits
        for _ in range(36):
            step = np.where(step > 1e-140, step, 0)
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return math.log(step[0, -1])

    coarse, fine = log_chance(cells // 2), log_chance(cells)
    return math.exp(fine + (fine - coarse) / (((cells + 0.5) / (cells // 2 + 0.5)) ** 2 - 1))


def linear_tail(a, sigma, epsilon, source, direction, level, time):
    """P(direction . X(time) >= level) for dX = a X dt + sqrt(epsilon) sigma dB."""
    a, sigma, direction = np.array(a, float), np.array(sigma, float), np.array(direction, float)
    variance = integrate.quad(lambda s: np.sum((direction @ linalg.expm(a * s) @ sigma) ** 2), 0, time, limit=200)[0]
    return normal.sf(level, direction @ linalg.expm(a * time) @ source, math.sqrt(epsilon * variance))


def passage(distance, drift, variance, time):
    """The chance that a Brownian motion with drift climbs so far by that time."""
    spread = math.sqrt(variance * time)
    mirrored = 2 * drift * distance / variance + normal.logsf((distance + drift * time) / spread)
    return normal.sf((distance - drift * time) / spread) + math.exp(mirrored)


def exit_with_cost(epsilon, slope):
    """E exp(-slope X2/epsilon) at the time when X1 reaches 1, for a Brownian motion with drift (0, 1)."""
    rate = (slope**2 / 2 - slope) / epsilon
    return integrate.quad(lambda t: stats.levy.pdf(t, scale=1 / epsilon) * math.exp(rate * t), 0, 1, epsabs=0)[0]


def compound_tail(step, size, level):
    """P(N1 + step N2 >= size level) for two Poisson counts of mean `size`."""
    counts = np.arange(20 * size)
    return stats.poisson.pmf(counts, size) @ stats.poisson.sf(np.ceil(size * level - step * counts) - 1, size)


WELL, SIS = ["-2*x*(x**2 - 1)"], ([1, -1], ["3*x*(1 - x)", "x"])
SPIN, BALL = ["-x1 - 2*x2", "2*x1 - x2"], "x1**2 + x2**2 + x3**2 - 1"
SHEAR, MIXED = [[-1, 1, 0], [0, -1, 0.5], [0, 0, -0.5]], [[1, 0, 0], [0.5, 1, 0], [-0.3, 0.4, 0.7]]
CASES = {
    "well, 1e-55": on_a_line(diffusion(WELL, 1, 0.008, 1, "abs(x) - 1.42", 1, "exit")),
    "well, horizon 200": on_a_line(diffusion(WELL, 1, 0.05, 1, "abs(x) - 1.42", 200, "exit")),
    "well, start off rest": on_a_line(diffusion(WELL, 1, 0.03, 0.2, "abs(x) - 1.42", 3, "exit")),
    "well, not rare": on_a_line(diffusion(WELL, 1, 0.6, 1, "abs(x) - 1.42", 1, "exit")),
    "two exits with costs": on_a_line(diffusion(["-x"], 1, 0.02, 0.1, "abs(x) - 1", 2, "exit", data="0.03*x")),
    "noise 1 + x^2/2": on_a_line(diffusion(["-x"], "1 + x**2/2", 0.02, 0.3, "abs(x) - 1.2", 2, "exit")),
    "square-root noise": on_a_line(diffusion(["1 - x"], "sqrt(x)", 0.04, 1, "x - 3", 2, "exit", bounds=[(0, 3)])),
    "terminal cost": on_a_line(diffusion(["-x"], 1, 0.02, 0.5, "abs(x) - 1", 1, "terminal", data="(x - 1.5)**2")),
    "terminal, horizon 30": (
        diffusion(["-x"], 1, 0.02, 0.9, "x - 1", 30, "terminal", half=1),
        lambda: normal.sf(10),
    ),
    "exit beyond the box": (
        diffusion([0], 1, 0.02, 0, "abs(x) - 1", 1, "exit", bounds=[(-0.3, 1)]),
        lambda: 2 * passage(1, 0, 0.02, 1),
    ),
    "geometric": (
        diffusion(["0.1*x"], "x", 0.01, 1, "x - 3", 1, "exit", bounds=[(0.1, 3)]),
        lambda: passage(math.log(3), 0.095, 0.01, 1),
    ),
    "drift in t": (
        diffusion(["cos(3*t)"], "1 + t", 0.01, 0, "x - 1.2", 1, "terminal"),
        lambda: normal.sf(1.2, math.sin(3) / 3, math.sqrt(0.07 / 3)),
    ),
    "2D disc, 1e-50": (diffusion(SPIN, 1, 0.01, [0, 0], "x1**2 + x2**2 - 1", 1, "exit"), lambda: radial(2, 0.01, 1)),
    "2D disc, horizon 50": (
        diffusion(SPIN, 1, 0.04, [0, 0], "x1**2 + x2**2 - 1", 50, "exit"),
        lambda: radial(2, 0.04, 50),
    ),
    "2D correlated noise": (
        diffusion([0.2, -0.1], [[1, 0], [0.9, 0.3]], 0.01, [0, 0], "x1 + x2 - 2", 1, "exit"),
        lambda: passage(2, 0.1, 0.037, 1),
    ),
    "2D noise in one axis": (
        diffusion(["x2", "-x1 - x2"], [[0], [1]], 0.02, [0, 0], "x1 - 0.7", 2, "terminal"),
        lambda: linear_tail([[0, 1], [-1, -1]], [[0], [1]], 0.02, [0, 0], [1, 0], 0.7, 2),
    ),
    "2D noise that turns": (
        diffusion([0, 0], [["cos(x2)", "-sin(x2)"], ["sin(x2)", "cos(x2)"]], 0.02, [0, 0], "x1 + x2 - 1.5", 1, "exit"),
        lambda: passage(1.5, 0, 0.04, 1),
    ),
    "2D cost at the exit": (
        diffusion([0, 1], 1, 0.03, [0, 0], "x1 - 1", 1, "exit", data="0.5*x2"),
        lambda: exit_with_cost(0.03, 0.5),
    ),
    "2D square": (
        diffusion([0, 0], 1, 0.03, [0, 0], "max(abs(x1), abs(x2)) - 1", 1, "exit"),
        lambda: 4 * passage(1, 0, 0.03, 1),
    ),
    "3D ball": (diffusion([*SPIN, "-x3"], 1, 0.05, [0] * 3, BALL, 1, "exit", 1.1), lambda: radial(3, 0.05, 1)),
    "3D small target": (
        diffusion([0] * 3, 1, 0.05, [0] * 3, "0.1 - sqrt((x1 - 1)**2 + x2**2 + x3**2)", 1, "exit"),
        lambda: 0.1 * passage(0.9, 0, 0.05, 1),
    ),
    "3D ball, 1e-48": (diffusion([*SPIN, "-x3"], 1, 0.01, [0] * 3, BALL, 1, "exit", 1.1), lambda: radial(3, 0.01, 1)),
    "3D ball, horizon 10": (
        diffusion(["-x1", "-x2", "-x3"], 1, 0.04, [0] * 3, BALL, 10, "exit", 1.1),
        lambda: radial(3, 0.04, 10),
    ),
    "3D matrix noise": (
        diffusion(["-x1 + x2", "-x2 + x3/2", "-x3/2"], MIXED, 0.01, [0.3, -0.2, 0], "x1 + x3 - 1.2", 1, "terminal"),
        lambda: linear_tail(SHEAR, MIXED, 0.01, [0.3, -0.2, 0], [1, 0, 1], 1.2, 1),
    ),
    "3D two exits, 1e-45": (
        diffusion([0.1, 0, 0], 1, 0.005, [0] * 3, "(x1 - 1.1)*(x1 + 0.9)", 1, "terminal"),
        lambda: 2 * normal.sf(math.sqrt(200)),
    ),
    "SIS, 1e-49": on_a_line(jumps(*SIS, 2500, "2/3", "abs(x - 2/3) - 1/6", 0.5, "exit", [(0.5, "5/6")])),
    "SIS, horizon 40": on_a_line(jumps(*SIS, 200, 0.6, "0.3 - x", 40, "exit", [(0, 1)])),
    "SIS, extinction": on_a_line(jumps(*SIS, 60, 0.5, "-x", 5, "exit", [(0, 1)])),
    "jumps 3, -1, -2 with a cost": on_a_line(
        jumps([3, -1, -2], [1, "x", "x"], 100, 1, "abs(x - 1) - 0.9", 1, "terminal", [(0, 3)], data="0.1*x")
    ),
    "jumps 1 and sqrt(2)": (
        jumps([1, "sqrt(2)"], [1, 1], 50, 0, "x - 4.5", 1, "exit", [(0, 5)]),
        lambda: compound_tail(math.sqrt(2), 50, 4.5),
    ),
    "jump rate in t": (
        jumps([1], ["where(t < 0.3, 0, 2*t)"], 40, 0, "x - 2.5", 1, "exit", [(0, 3)]),
        lambda: stats.poisson.sf(99, 40 * 0.91),
    ),
    "3D births, size 1000": (
        jumps(np.eye(3), [1, 2, 1], 1000, [0] * 3, "x1 + x2 + x3 - 4.9", 1, "exit", [(0, 5)] * 3),
        lambda: stats.poisson.sf(4899, 4000),
    ),
    "2D queues": (
        jumps([[1, 0], [-1, 1], [0, -1]], [1, "x1", "x2"], 60, [0, 0], "x2 - 1.5", 2, "terminal", [(0, 3)] * 2),
        lambda: stats.poisson.sf(89, 60 * (1 - 3 * math.exp(-2))),
    ),
}


def main(prefixes):
    print("| Problem | True | Estimate | Relative error | Miss, in errors | Samples | Seconds |")
    print("|---|---|---|---|---|---|---|")
    failed = False
    for name, (problem, truth) in CASES.items():
        if name.startswith(tuple(prefixes or [""])):
            true, found = truth(), hj.estimate(problem, tolerance=0.02 if problem.dimension > 1 else 0.01, seed=1)
            miss = (found.value - true) / found.error
            failed |= not found.converged or abs(found.value - true) > 4 * found.error + 1e-3 * true
            cells = f"{true:.4e} | {found.value:.4e} | {found.relative_error:.2%} | {miss:+.1f} | {found.samples}"
            print(f"| {name} | {cells} | {found.seconds:.1f} |", *found.notes, flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
