"""Random problems with known answers. Each family takes a random generator and returns a Draw.

The answers come from closed forms and brute-force minimisation, and use nothing of hjsolve.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import xlogy

import hjsolve as hj

TIME_SCHEMES = ("weno5", "weno5", "monotone", "filtered")


@dataclass
class Draw:
    problem: object
    exact: Callable  # of one point
    schemes: tuple
    nodes: tuple  # the fewest and the most
    tolerances: tuple  # the loosest and the tightest
    within: float = np.inf  # the answer holds this near the origin; paths to points further out would leave the box


def least(f, lower, upper, count=4001):
    """The global minimum of a function on an interval: a scan, then every dip polished."""
    x = np.linspace(lower, upper, count)
    y = np.concatenate([[np.inf], f(x), [np.inf]])
    best = y.min()
    dips = np.flatnonzero((y[1:-1] <= y[:-2]) & (y[1:-1] < y[2:]))
    for k in dips[np.argsort(y[1:-1][dips])[:4]]:
        a, b = x[max(k - 1, 0)], x[min(k + 1, count - 1)]
        for _ in range(14):
            z = np.linspace(a, b, 21)
            j = np.argmin(values := f(z))
            a, b, best = z[max(j - 1, 0)], z[min(j + 1, 20)], min(best, values[j])
    return best


# H with a drift b, its Legendre transform in w = v - b, and the range of w that is searched.
CONVEX = [
    ("p^2/2 + b*p", lambda w: w**2 / 2, (-8, 8)),
    ("exp(p) - 1 + b*p", lambda w: xlogy(w, w) - w + 1, (0, 25)),
    ("abs(p) + b*p", lambda w: 0 * w, (-1, 1)),
    ("sqrt(1 + p^2) + b*p", lambda w: -np.sqrt(np.maximum(1 - w**2, 0)), (-1, 1)),
    ("p^4/4 + b*p", lambda w: 0.75 * np.abs(w) ** (4 / 3), (-30, 30)),
]


def hopf_lax(g, cost, reach, drift, time):
    return lambda y: least(lambda w: g(y - time * (w + drift)) + time * cost(w), *reach)


def _wave(random):
    a, c, d = random.uniform(0.4, 1.2), random.uniform(0, 0.4), random.uniform(0, 6)
    return "a*sin({0}) + c*cos(2*({0}) + d)", lambda x: a * np.sin(x) + c * np.cos(2 * x + d), {"a": a, "c": c, "d": d}


def periodic_waves(random):
    """Smooth periodic data, before and after kinks form."""
    (H, cost, reach), (text, g, names) = CONVEX[random.integers(len(CONVEX))], _wave(random)
    b, time = random.uniform(-1, 1), random.uniform(0.1, 2)
    problem = hj.InitialValueProblem(
        H, data=text.format("x"), time=time, bounds=[0, "2*pi"], periodic=True, parameters={"b": b, **names}
    )
    return Draw(problem, lambda y: hopf_lax(g, cost, reach, b, time)(y[0]), TIME_SCHEMES, (30, 500), (1e-2, 1e-6))


def kinked_window(random):
    """A convex and a concave corner, on a window."""
    H, cost, reach = CONVEX[random.integers(len(CONVEX))]
    (a, c), (u, v), b, time = (
        random.uniform(0.2, 1, 2),
        random.uniform(-1, 1, 2),
        random.uniform(-1, 1),
        random.uniform(0.1, 1),
    )
    names = {"a": a, "b": b, "c": c, "u": u, "v": v}
    problem = hj.InitialValueProblem(
        H, data="a*abs(x - u) - c*abs(x - v) + cos(x)/3", time=time, bounds=[-2, 2], parameters=names
    )
    exact = hopf_lax(lambda x: a * abs(x - u) - c * abs(x - v) + np.cos(x) / 3, cost, reach, b, time)
    return Draw(problem, lambda y: exact(y[0]), TIME_SCHEMES, (30, 500), (1e-2, 1e-4))


def nonconvex_riemann(random):
    """Hopf's formula for one corner."""
    (a, b, u), (left, right) = random.uniform([0.5, -0.5, -0.3], [2.5, 0.5, 0.3]), random.uniform(0.8, 2, 2) * [1, -1]
    sign, time = random.choice([-1, 1]), random.uniform(0.2, 0.8)
    names = {"a": a, "b": b, "u": u, "l": sign * left, "r": sign * right}
    problem = hj.InitialValueProblem(
        "p^4/4 - a*p^2/2 + b*p", data="where(x < u, l, r)*(x - u)", time=time, bounds=[-1, 1], parameters=names
    )

    def exact(y):
        return sign * least(
            lambda p: sign * (p * (y[0] - u) - time * (p**4 / 4 - a * p**2 / 2 + b * p)),
            *sorted([sign * left, sign * right]),
        )

    return Draw(problem, exact, (None, None, "monotone", "weno5"), (40, 400), (2e-2, 2e-3))


def oblique_waves(random):
    """In the plane, along a diagonal, so that kinks cross the grid."""
    (text, g, names), b, time = _wave(random), random.uniform(-1, 1), random.uniform(0.1, 2)
    problem = hj.InitialValueProblem(
        "(p1 + p2)^2/8 + (p1 - p2)^2/5 + b*p1",
        data=text.format("x1 + x2"),
        time=time,
        bounds=[[0, "2*pi"]] * 2,
        periodic=True,
        parameters={"b": b, **names},
    )
    return Draw(problem, lambda y: hopf_lax(g, *CONVEX[0][1:], b, time)(y.sum()), TIME_SCHEMES, (24, 100), (3e-2, 3e-3))


def linear_terminal(random):
    """A quadratic terminal cost for a linear drift."""
    a, k, m, time = random.uniform([-0.5, 0.3, -1, 0.2], [1.5, 2, 1, 1.5])
    problem = hj.TerminalValueProblem(
        "-a*x*p + p^2/2", data="k*(x - m)^2/2", time=time, bounds=[-2, 2], parameters={"a": a, "k": k, "m": m}
    )
    variance = -np.expm1(-2 * a * time) / (2 * a)
    return Draw(
        problem,
        lambda y: k * (y[0] * np.exp(-a * time) - m) ** 2 / (2 + 2 * k * variance),
        TIME_SCHEMES,
        (30, 300),
        (1e-2, 1e-7),
    )


def _gaussian(A, x, time):
    """The action of dX = AX dt + dB from x."""
    flow = expm(A * time)
    covariance = solve_continuous_lyapunov(A, flow @ flow.T - np.eye(len(A)))
    return lambda y: (y - flow @ x) @ np.linalg.solve(covariance, y - flow @ x) / 2


def gaussian_action(random):
    a, x, time = random.uniform([0.2, -1, 0.2], [1.5, 1, 1.5])
    problem = hj.ActionProblem("-a*x*p + p^2/2", source=x, time=time, bounds=[-2, 2], parameters={"a": a})
    return Draw(
        problem, _gaussian(np.array([[-a]]), [x], time), ("weno5", "weno5", "monotone"), (40, 300), (1e-2, 1e-5)
    )


def interval_exit(random):
    """Leaving an interval with a drift and a cost at each end."""
    b, c, time = random.uniform([-1, -0.3, 0.2], [1, 0.3, 1.5])
    problem = hj.ExitProblem(
        "p^2/2 + b*p", domain="x^2 - 1", data="c*x", time=time, bounds=[-1, 1], parameters={"b": b, "c": c}
    )

    def exact(y):
        times = {end: min(time, abs((end - y[0]) / b)) for end in (-1, 1)}
        return min(c * end + (end - y[0] - b * s) ** 2 / (2 * s) for end, s in times.items())

    return Draw(problem, exact, ("weno5", "weno5", "monotone"), (40, 300), (1e-2, 1e-4))


def disc_exit(random):
    a, w, time = random.uniform([0.5, -2, 0.3], [1.2, 2, 0.8])
    H = "(-a*x1 - w*x2)*p1 + (w*x1 - a*x2)*p2 + (p1^2 + p2^2)/2"
    problem = hj.ExitProblem(
        H, domain="x1^2 + x2^2 - 1", data=0, time=time, bounds=[[-1.1, 1.1]] * 2, parameters={"a": a, "w": w}
    )

    def exact(y):
        r = np.hypot(*y)
        s = min(time, -np.log(r) / a)
        return a * (1 - r * np.exp(-a * s)) ** 2 / -np.expm1(-2 * a * s)

    return Draw(problem, exact, (None,), (33, 100), (5e-2, 1e-2))


def linear_speed(random):
    """One to three sources in a medium whose rays are circles."""
    slope, sources = random.uniform(-0.4, 0.4), random.uniform(-0.7, 0.7, (random.integers(1, 4), 2))
    problem = hj.StationaryProblem(
        "(2 + a*x1)*sqrt(p1^2 + p2^2)", level=1, source=sources, bounds=[[-1.3, 1.3], [-1, 1]], parameters={"a": slope}
    )

    def exact(y):
        stretch = slope**2 * np.sum((y - sources) ** 2, axis=1) / (4 * (2 + slope * y[0]) * (2 + slope * sources[:, 0]))
        return np.min(2 * np.arcsinh(np.sqrt(stretch))) / abs(slope)

    return Draw(problem, exact, (None, None, "monotone"), (25, 400), (1e-2, 1e-4), within=1.0)


def round_obstacle(random):
    radius, angle = random.uniform(0.5, 1.2), random.uniform(0, 6.3)
    source = random.uniform(1.4, 1.9) * np.array([np.cos(angle), np.sin(angle)])
    problem = hj.StationaryProblem(
        "sqrt(p1^2 + p2^2)",
        level=1,
        source=source,
        domain="r^2 - x1^2 - x2^2",
        bounds=[[-2, 2]] * 2,
        parameters={"r": radius},
    )

    def exact(y):
        sizes = np.array([np.hypot(*source), np.hypot(*y)])
        arc = np.arccos(np.clip(source @ y / sizes.prod(), -1, 1)) - np.arccos(radius / sizes).sum()
        return np.hypot(*(y - source)) if arc < 0 else np.sqrt(sizes**2 - radius**2).sum() + radius * arc

    return Draw(problem, exact, (None,), (40, 400), (5e-2, 1e-2))


def rotating_potential(random):
    """The Mane potential of a rotating drift, at its critical level from the rest point, or above it from nearby."""
    w, critical = random.uniform(-3, 3), random.random() < 0.5
    level, source = (0.0, np.zeros(2)) if critical else (random.uniform(0.2, 1), random.uniform(-0.3, 0.3, 2))
    H = "(-x1 - w*x2)*p1 + (w*x1 - x2)*p2 + (p1^2 + p2^2)/2"
    problem = hj.StationaryProblem(
        H, level=level, source=source, bounds=[[-1.37, 1.41], [-1.43, 1.39]], parameters={"w": w}
    )

    def exact(y):
        def cost(t):
            gap = complex(*y) - complex(*source) * np.exp((-1 + 1j * w) * t)
            return abs(gap) ** 2 / -np.expm1(-2 * t) + level * t

        return y @ y if critical else least(lambda u: cost(np.exp(u)), -9, 3)

    return Draw(problem, exact, (None, None, None, "monotone"), (25, 64), (3e-2, 1e-3), within=1.3)


FAMILIES = {
    periodic_waves: 6,
    kinked_window: 5,
    nonconvex_riemann: 2,
    oblique_waves: 2,
    linear_terminal: 1,
    gaussian_action: 1,
    interval_exit: 1,
    disc_exit: 0.5,
    linear_speed: 3,
    round_obstacle: 1,
    rotating_potential: 0.5,
}
