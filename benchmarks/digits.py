"""Digits against seconds, with and without optimal paths. Prints the table of docs/paths.md.

    python benchmarks/digits.py

Each problem is first solved once, so that compiling does not count, and is stated anew for each timing.
"""

import time
from functools import partial

import hjsolve as hj

TOLERANCES = (1e-3, 1e-6, 1e-9)
BUDGET, GRID_BUDGET = 15, 5  # seconds

PLANE, SPACE, NORM = "(p1^2 + p2^2)/2", "(p1^2 + p2^2 + p3^2)/2", "hypot(p1, p2)"
MAIER_STEIN = f"(x1 - x1^3 - 10*x1*x2^2)*p1 - (1 + x1^2)*x2*p2 + {PLANE}"
LANGEVIN = "x2*p1 - (x1 + x1^3 + x2)*p2 + p2^2/2"
DISC, SQUARE = "1 - x1^2 - x2^2", "1 - max(abs(x1), abs(x2))"


def waves(H, d):
    data = " + ".join(f"cos(x{k + 1})" for k in range(d))
    return partial(hj.InitialValueProblem, H, data=data, time=2, bounds=[["-pi", "pi"]] * d, periodic=True)


def stationary(H, level, source, reach, **more):
    return partial(hj.StationaryProblem, H, level=level, source=source, bounds=[[-r, r] for r in reach], **more)


def action(H, source, reach, **more):
    return partial(hj.ActionProblem, H, source=source, time=1.5, bounds=[[-reach, reach]] * 2, **more)


CASES = {
    "on a kink, 1D": (waves("p^2/2", 1), [0]),
    "four paths tie, 2D": (waves(PLANE, 2), [0, 0]),
    "eight paths tie, 3D": (waves(SPACE, 3), [0, 0, 0]),
    "Maier and Stein's barrier": (stationary(MAIER_STEIN, 0, [-1, 0], [1.5, 0.75]), [0, 0]),
    "behind a disc": (stationary(NORM, 1, [-2, 0], [3, 3], domain=DISC), [2, 0]),
    "behind a square": (stationary(NORM, 1, [-2, 0], [3, 3], domain=SQUARE), [2, 0]),
    "refraction": (stationary(f"where(x2 < 0.1, 1, 2)*{NORM}", 1, [-0.8, 0], [1, 1]), [0.5, 0.7]),
    "action behind a disc": (action(PLANE, [-2, 0], 3, domain=DISC), [2, 0]),
    "Langevin's action": (action(LANGEVIN, [0, 0], 2), [0.5, 0.3]),
    "Langevin's quasi-potential": (stationary(LANGEVIN, 0, [0, 0], [1.5, 1.5]), [0.5, 0.3]),
    "a double integrator's least time": (stationary("-x2*p1 + abs(p2)", 1, [0, 0], [2, 2]), [0.5, 0.3]),
}


def seconds_to(tolerance, problem, point):
    """Or the bar that was reached in its place."""
    start = time.process_time()
    solution = hj.solve(problem(), points=[point], tolerance=tolerance, budget=BUDGET)
    return f"{time.process_time() - start:.1f}" if solution.converged else f"({solution.errors[0]:.0e})"


def on_grids(problem, point):
    try:
        solution = hj.solve(problem(), points=[point], tolerance=min(TOLERANCES), budget=GRID_BUDGET, sharpen=False)
    except hj.HJSolveError:
        return "none"
    return f"{solution.errors[0]:.0e}"


if __name__ == "__main__":
    heads = ["Problem", *(f"Seconds to {t:.0e}" for t in TOLERANCES), f"Bar of the grid alone in {GRID_BUDGET} s"]
    print("| " + " | ".join(heads) + " |\n" + "|---" * len(heads) + "|")
    for name, case in CASES.items():
        seconds_to(TOLERANCES[1], *case)
        row = [name, *(seconds_to(tolerance, *case) for tolerance in TOLERANCES), on_grids(*case)]
        print("| " + " | ".join(row) + " |", flush=True)
