"""The parts of run.py on stationary fields."""

import functools

import numpy as np
from timing import best, compare, measured, row, table

import hjsolve as hj

LINEAR = ["-2*x1 - 10*x2", "20*x1 - x2"]  # Dahiya and Cameron's drift
RAMP, SHEAR = "(2 + x1)*sqrt(p1^2 + p2^2)", "(p1^2 + p2^2)/2 + x2*p1/2"


def in_square(H, source, level=1, **more):
    return hj.StationaryProblem(H, level=level, source=source, bounds=[(-1, 1)] * 2, **more)


def seconds_on(problem, nodes):
    """Each run gets a new problem, so that none finds the work of another."""
    return best(lambda: hj.solve(problem(), nodes=nodes).values, 2)[0]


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
        "linear": (LINEAR, lambda x, y: 2 * x**2 + y**2),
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


def stationary_growth():
    table("Problem", "Grids", "Times", "Power of N")
    cases = (
        ("`marching`, in the plane", lambda: ramp(2), (513, 1622)),
        ("`marching`, in space", lambda: ramp(3), (75, 162)),
        ("`sweeping`, linear quasi-potential", lambda: in_square(hj.models.diffusion(LINEAR), [0, 0], 0), (129, 408)),
        ("`sweeping`, a point source in a shear flow", lambda: in_square(SHEAR, [0, 0]), (129, 408)),
    )
    for name, problem, grids in cases:
        d, (few, many) = problem().dimension, (seconds_on(problem, n) for n in grids)
        power = np.log(many / few) / (d * np.log(grids[1] / grids[0]))
        row(name, ", ".join(f"{n}^{d}" for n in grids), f"{few:.2f} s, {many:.2f} s", f"{power:.2f}")


def sources():
    random = np.random.default_rng(0)
    places, delays = random.uniform(-1, 1, (300, 2)), random.uniform(0, 0.05, 300)
    table("Scheme", "Grid", "Sources", "Time for one", "For all", "Ratio")
    cases = [("`marching`", RAMP, n, 300, None) for n in (257, 1025)]
    cases += [("`marching`, with values", RAMP, 1025, 300, list(delays)), ("`sweeping`", SHEAR, 129, 10, None)]
    for name, H, n, count, data in cases:
        one = seconds_on(functools.partial(in_square, H, places[0]), n)
        many = seconds_on(functools.partial(in_square, H, places[:count], data=data), n)
        row(name, f"{n}^2", str(count), f"{one:.3f} s", f"{many:.3f} s", f"{many / one:.1f}")


def random_maze(n, seed):
    """By depth-first search. Its corridors and walls are one pixel wide."""
    random, mask, route = np.random.default_rng(seed), np.zeros((n, n), bool), [(1, 1)]
    while route:
        i, j = route[-1]
        mask[i, j] = True
        steps = ((i + 2, j), (i - 2, j), (i, j + 2), (i, j - 2))
        if ahead := [(a, b) for a, b in steps if 0 < a < n and 0 < b < n and not mask[a, b]]:
            route.append(ahead[random.integers(len(ahead))])
            mask[(i + route[-1][0]) // 2, (j + route[-1][1]) // 2] = True
        else:
            route.pop()
    return mask


def maze():
    table("A 101 x 101 maze, corner to corner", "Value", "Bar", "Time")
    cases = [(f"seed {seed}", seed, "|Du| = 1") for seed in range(3)]
    for name, seed, equation in [*cases, ("seed 2, speed 1 + x1/200", 2, "(1 + x1/200)*|Du| = 1")]:

        def run(seed=seed, equation=equation):
            mask = random_maze(101, seed)
            problem = hj.StationaryProblem(equation, source=[1, 1], domain=mask, bounds=[(0, 100)] * 2)
            return hj.solve(problem, points=[[99, 99]], tolerance=4, budget=5)

        seconds, solution = best(run, 1)
        row(name, f"{solution()[0]:.6f}", f"{solution.errors[0]:.1e}", f"{seconds:.2f} s")


PARTS = (quasi_potential, stationary_growth, sources, maze, marching)
