"""The time and the memory of a reachable tube on 41 nodes along each of four axes: a car with a speed and a heading.

    python benchmarks/four_dimensions.py

Both are those of the whole process so far, with its imports and any compilation.
"""

import resource
import sys
import time

import hjsolve as hj

TARGET = "sqrt(x1^2 + x2^2) - 1"


def report(stage, start):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{stage}: {time.perf_counter() - start:.0f} s ({time.process_time():.0f} s of CPU), {peak / 1e9:.2f} GB")


def main():
    start = time.perf_counter()
    problem = hj.ControlProblem(
        ["x4*cos(x3)", "x4*sin(x3)", "w", "a"],
        controls={"w": (-1, 1), "a": (-1, 1)},
        data=TARGET,
        upper=TARGET,
        time=1,
        bounds=[(-4, 4), (-4, 4), (0, "2*pi"), (0, 2)],
        periodic=[False, False, True, False],
    )
    solution = hj.solve(problem, points=[(-3, 0, 0, 1)], nodes=41, widen=False, budget=600)
    report("values", start)
    print(f"V = {solution()[0]:.3f} +- {solution.errors[0]:.3f}; at full throttle straight ahead it is 0.5")
    report("with bars", start)


if __name__ == "__main__":
    main()
