"""Digits against seconds, with and without optimal paths. Prints the table of docs/paths.md.

    python benchmarks/digits.py

Each problem is solved twice, and the second time counts, so that compiling does not.
"""

import time

import hjsolve as hj

PLANE, SPACE = "(p1^2 + p2^2)/2", "(p1^2 + p2^2 + p3^2)/2"
MAIER_STEIN = f"(x1 - x1^3 - 10*x1*x2^2)*p1 - (1 + x1^2)*x2*p2 + {PLANE}"


def waves(H, d):
    data = " + ".join(f"cos(x{k + 1})" for k in range(d))
    return hj.InitialValueProblem(H, data=data, time=2, bounds=[["-pi", "pi"]] * d, periodic=True)


def stationary(H, level, source, bounds, **more):
    return hj.StationaryProblem(H, level=level, source=source, bounds=bounds, **more)


CASES = {
    "on a kink, 1D": (waves("p^2/2", 1), [0], 1e-9),
    "four paths tie, 2D": (waves(PLANE, 2), [0, 0], 1e-9),
    "eight paths tie, 3D": (waves(SPACE, 3), [0, 0, 0], 1e-9),
    "Maier and Stein's barrier": (stationary(MAIER_STEIN, 0, [-1, 0], [[-1.5, 1.5], [-0.75, 0.75]]), [0, 0], 1e-7),
    "behind a disc": (stationary("hypot(p1, p2)", 1, [-2, 0], [[-3, 3]] * 2, domain="1 - x1^2 - x2^2"), [2, 0], 1e-5),
    "refraction": (stationary("where(x2 < 0.1, 1, 2)*hypot(p1, p2)", 1, [-0.8, 0], [[-1, 1]] * 2), [0.5, 0.7], 1e-7),
}

if __name__ == "__main__":
    print("| Problem | Tolerance | Bar of the grid that guides | Sharpened bar | CPU seconds |\n|---|---|---|---|---|")
    for name, (problem, point, tolerance) in CASES.items():
        for _ in range(2):
            start = time.process_time()
            solution = hj.solve(problem, points=[point], tolerance=tolerance)
        plain = solution.errors if solution.grid_errors is None else solution.grid_errors
        seconds = time.process_time() - start
        print(f"| {name} | {tolerance:.0e} | {plain[0]:.0e} | {solution.errors[0]:.0e} | {seconds:.1f} |", flush=True)
