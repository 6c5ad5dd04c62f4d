"""Time hjsolve beside its peers, and print the tables of docs/benchmarks.md.

    pip install ".[bench]"
    python benchmarks/run.py [--avx2] [PART ...]

Each time is the best of several warm runs in this process, in float64. Ours includes reading the formulas.
"""

import argparse
import os
import resource
import subprocess
import sys

import numba
import numpy as np
import stationary
import terms
from timing import best, compare, measured, row, table
from waiting import waiting

import hjsolve as hj

HORIZON = 0.5 / np.pi**2
RK3 = {"scheme": "weno5", "integrator": "rk3", "cfl": 0.75}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "XLA_FLAGS": "--xla_cpu_max_isa=AVX2"}


def total(letter, d):
    return " + ".join(f"{letter}{k + 1}" for k in range(d))


def burgers(d, horizon=HORIZON):
    data = f"-cos(pi*({total('x', d)})/{d})"
    return hj.InitialValueProblem(
        f"(1 + {total('p', d)})^2/2", data=data, time=horizon, bounds=[(-d, d)] * d, periodic=True
    )


def burgers_error(values):
    """Against the characteristics."""
    d, n = values.ndim, len(values)
    y = foot = -d + 2 * np.arange(d * n) / n
    for _ in range(70):
        foot = y - HORIZON * (1 + np.pi * np.sin(np.pi * foot))
    exact = -np.cos(np.pi * foot) + HORIZON * ((np.pi * np.sin(np.pi * foot)) ** 2 - 1) / 2
    return np.abs(values - exact[np.indices(values.shape).sum(axis=0)]).max()


def evolution():
    import peers

    table("Problem", "hjsolve: time, max error", "hj_reachability", "Times faster")
    for d, n in ((2, 512), (3, 96)):
        peer = peers.reachability(peers.BURGERS, lambda x: -np.cos(np.pi * x.mean(axis=0)), d, (n,) * d, HORIZON)
        theirs = measured(peer, burgers_error, 2)
        compare(
            f"Burgers, {n}^{d}, same scheme",
            measured(lambda d=d, n=n: hj.solve(burgers(d), nodes=n, **RK3).values, burgers_error),
            theirs,
        )
        if d == 2:
            m = next(m for m in range(64, 1024, 8) if burgers_error(hj.solve(burgers(2), nodes=m).values) <= theirs[1])
            compare(
                f"To that error, default `weno5` on {m}^2",
                measured(lambda m=m: hj.solve(burgers(2), nodes=m).values, burgers_error),
                theirs,
            )
    H, data = "(1 + sin(x2)/2)*cos(x3)*p1 + (1 + cos(x1)/2)*sin(x3)*p2 + abs(p3)", "cos(x1) + cos(x2)"

    def car(nodes, **options):
        problem = hj.InitialValueProblem(H, data=data, time=0.5, bounds=[("-pi", "pi")] * 3, periodic=True)
        return hj.solve(problem, nodes=nodes, **options).values

    reference = car(192)[::2, ::2, ::2]
    peer = peers.reachability(peers.CAR, lambda x: np.cos(x[0]) + np.cos(x[1]), np.pi, (96,) * 3, 0.5)
    sides = (
        measured(run, lambda values: np.abs(values - reference).max(), 3) for run in (lambda: car(96, **RK3), peer)
    )
    compare("Dubins car, 96^3, same scheme", *sides)


def threads():
    table("Grid", "One thread", "Two", "Ratio")
    for d, n in ((2, 512), (3, 96)):
        times = [np.inf, np.inf]
        for count in 6 * (1, 2):  # in turn, so that a slow spell of the machine hits both
            numba.set_num_threads(count)
            times[count - 1] = min(times[count - 1], best(lambda d=d, n=n: hj.solve(burgers(d), nodes=n).values, 2)[0])
        row(f"{n}^{d}", *(f"{seconds:.3f} s" for seconds in times), f"{times[0] / times[1]:.2f}")


def growth():
    table("Grids", "Time per node and step", "Ratio")
    for d, grids in ((2, (512, 1620)), (3, (96, 207))):
        # With the horizon in proportion to h, both grids take the same 30 steps.
        costs = [
            best(lambda d=d, n=n: hj.solve(burgers(d, 29.5 * 0.75 * 2 / (n * (1 + np.pi))), nodes=n, **RK3).values, 2)[
                0
            ]
            / 30
            / n**d
            for n in grids
        ]
        row(
            f"{grids[0]}^{d}, {grids[1]}^{d}",
            ", ".join(f"{1e9 * cost:.1f} ns" for cost in costs),
            f"{costs[1] / costs[0]:.2f}",
        )
    subprocess.run(
        [sys.executable, "-c", "import run; run.hj.solve(run.burgers(3, 0.005), nodes=256).values"],
        cwd=os.path.dirname(os.path.abspath(__file__)),
        check=True,
    )
    print(
        "\nA 256^3 `weno5` solve peaks at "
        f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9:.2f} GB."
    )


def air3d():
    import air3d

    air3d.air3d()


def main():
    listed = (growth, waiting, threads, evolution, air3d, terms.terms, *stationary.PARTS)
    parts = {part.__name__.replace("_", "-"): part for part in listed}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"by default all of: {', '.join(parts)}")
    parser.add_argument("--avx2", action="store_true", help="hold both sides to AVX2, on a processor that has more")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from: {', '.join(parts)}")
    if args.avx2:  # both compilers read their settings when they are loaded
        os.execve(sys.executable, [sys.executable, __file__, *args.parts], os.environ | AVX2)
    for name in args.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
