"""The parts of run.py on stationary fields."""

import numpy as np
from timing import best, compare, measured, row, table

import hjsolve as hj


def ramp(d):
    norm = " + ".join(f"p{k + 1}^2" for k in range(d))
    return hj.StationaryProblem(f"(2 + x1)*sqrt({norm})", level=1, source=[0] * d, bounds=[(-1, 1)] * d)


def ramp_error(values):
    x = np.meshgrid(*[np.linspace(-1, 1, len(values))] * values.ndim, indexing="ij", sparse=True)
    return np.max(np.abs(values - np.arccosh(1 + sum(c**2 for c in x) / (4 * (2 + x[0])))))


def marching():
    import peers

    table("Grid", "Peer", "hjsolve: time, max error", "The peer", "Times faster")
    for d, n in ((2, 1025), (3, 129)):
        speed = np.ascontiguousarray(np.broadcast_to(2 + np.linspace(-1, 1, n).reshape(-1, *[1] * (d - 1)), (n,) * d))
        ours = measured(lambda d=d, n=n: hj.solve(ramp(d), nodes=n, scheme="marching").values, ramp_error)
        for name, peer in (("scikit-fmm", peers.scikit), ("eikonalfm", peers.factored)):
            compare(f"{n}^{d} | {name}", ours, measured(peer(speed, 2 / (n - 1)), ramp_error, 3))
    table("Scheme, in the plane", "Grid for a max error of 1e-6", "Time")
    for scheme, grids in (("marching", range(257, 4000, 64)), ("sweeping", range(33, 400, 16))):
        n = next(n for n in grids if ramp_error(hj.solve(ramp(2), nodes=n, scheme=scheme).values) <= 1e-6)
        row(
            f"`{scheme}`",
            f"{n}^2",
            f"{best(lambda n=n, scheme=scheme: hj.solve(ramp(2), nodes=n, scheme=scheme).values, 3)[0]:.2f} s",
        )


def quasi_potential():
    u1, u2 = "(4*x1 + 4*x1^3 + x2*sin(2*x1*x2))", "(2*x2 + x1*sin(2*x1*x2))"
    cases = {
        "linear": (["-2*x1 - 10*x2", "20*x1 - x2"], lambda x, y: 2 * x**2 + y**2),
        "nonlinear": (
            [f"-{u1}/2 - 3*{u2}", f"-{u2}/2 + 3*{u1}"],
            lambda x, y: 2 * x**2 + y**2 + x**4 + np.sin(x * y) ** 2,
        ),
    }
    table("Drift", "Box", "Grid", "Max error over U < 0.95", "Time")
    for name, (drift, exact) in cases.items():
        for half in (1, 1.2):

            def run(n, drift=drift, half=half):
                problem = hj.StationaryProblem(
                    hj.models.diffusion(drift), level=0, source=[0, 0], bounds=[(-half, half)] * 2
                )
                return hj.solve(problem, nodes=n)

            for n in (33, 49, 65, 97, 129, 161, 193, 257):
                U = exact(*np.meshgrid(*(solution := run(n)).axes, indexing="ij"))
                if (error := np.abs(solution.values - U)[U < 0.95].max()) <= 4e-5:
                    break
            row(
                name,
                f"[-{half}, {half}]^2",
                f"{n}^2",
                f"{error:.1e}",
                f"{best(lambda n=n, run=run: run(n), 2)[0]:.2f} s",
            )


PARTS = (quasi_potential, marching)
