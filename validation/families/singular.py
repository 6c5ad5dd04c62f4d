"""Points out of reach, rates that vanish on a face, and poles of the coordinates. An answer may be +inf."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

import hjsolve as hj
from families.base import Draw

SQUARE = [(-1, 1), (-1, 1)]


def first_arrival(way, current, radius=0.0):
    """The least t with |way - current t| <= radius + t, for a current faster than 1."""
    a, b, c = current @ current - 1, way @ current + radius, way @ way - radius**2
    return (b - np.sqrt(b * b - a * c)) / a if b > 0 and b * b >= a * c else np.inf


def swift_current(random):
    angle, source = random.uniform(0, 2 * np.pi), random.uniform(-0.4, 0.4, 2)
    w = random.uniform(1.1, 2) * np.array([np.cos(angle), np.sin(angle)])
    problem = hj.StationaryProblem(
        "|p| + a*p1 + b*p2", level=1, source=source, bounds=SQUARE, parameters={"a": w[0], "b": w[1]}
    )
    turn = angle + np.arcsin(1 / np.linalg.norm(w))
    edge = source + 0.5 * np.array([np.cos(turn), np.sin(turn)]) + 1e-6 * w  # or rounding would decide
    return Draw(problem, lambda x: first_arrival(x - source, w), ("sweeping",), (25, 40), (1e-1, 1e-2), focus=edge)


def swift_current_to_target(random):
    angle, radius = random.uniform(0, 2 * np.pi), random.uniform(0.2, 0.4)
    w = random.uniform(1.1, 1.6) * np.array([np.cos(angle), np.sin(angle)])
    problem = hj.ControlProblem(
        ["a + c", "b + d"],
        controls={"a, b": {"radius": 1}},
        cost=1,
        domain="k^2 - x1^2 - x2^2",
        bounds=SQUARE,
        parameters={"c": w[0], "d": w[1], "k": radius},
    )
    return Draw(problem, lambda x: first_arrival(-x, w, radius), ("newton", "monotone"), (25, 50), (1e-1, 1e-2))


def whirlpool(random):
    """The boat gets no further than 1/k from the centre, however the water turns."""
    k, turn = random.uniform(1.1, 2), random.uniform(0, 1)
    H = "|p| - k*(x1*p1 + x2*p2) + w*(x1*p2 - x2*p1)"
    problem = hj.StationaryProblem(H, level=1, source=[0, 0], bounds=SQUARE, parameters={"k": k, "w": turn})

    def exact(x):
        return -np.log1p(-k * r) / k if (r := np.linalg.norm(x)) < 1 / k else np.inf

    return Draw(problem, exact, ("sweeping",), (25, 40), (1e-1, 1e-2), focus=np.array([0.6, 0.8]) / k)


def bounded_speed(random):
    """From an interval of finite data, at unit speed against a linear drift. The least start in reach wins."""
    k, r, time = random.uniform(-1, 1), random.uniform(0.1, 0.5), random.uniform(0.3, 1)
    problem = hj.InitialValueProblem(
        "|p| + k*x*p", data="where(|x| <= a, x, inf)", time=time, bounds=(-3, 3), parameters={"k": k, "a": r}
    )
    shrink = np.exp(-k * time)

    def exact(x):
        centre, reach = x[0] * shrink, (1 - shrink) / k
        return max(centre - reach, -r) if abs(centre) <= r + reach else np.inf

    edge = np.array([min((r + (1 - shrink) / k) / shrink - 1e-6, 2.9)])
    return Draw(problem, exact, ("weno5", "monotone"), (50, 300), (1e-1, 1e-3), focus=edge)


def bounded_speed_action(random):
    """From a point, at unit speed against a linear drift. All that is in reach costs the same."""
    k, start, time = random.uniform(-1, 1), random.uniform(-0.5, 0.5), random.uniform(0.3, 0.8)
    problem = hj.ActionProblem("|p| + k*x*p - 1", source=start, time=time, bounds=(-3, 3), parameters={"k": k})
    centre, reach = start * np.exp(k * time), np.expm1(k * time) / k

    def exact(x):
        return time if abs(x[0] - centre) <= reach else np.inf

    return Draw(problem, exact, ("weno5", "monotone"), (50, 300), (1e-1, 1e-3), focus=np.array([centre + reach - 1e-6]))


def birth_death_action(random):
    """The Legendre transform of the cumulants of binomial survivors and Poisson arrivals. With none, x cannot rise."""
    birth, start, time = random.choice([0, random.uniform(0.5, 2)]), random.uniform(0.5, 2), random.uniform(0.4, 1.5)
    H = "b*(exp(p) - 1) + x*(exp(-p) - 1)"
    problem = hj.ActionProblem(H, source=start, time=time, bounds=(0, 3), parameters={"b": birth})
    stay = np.exp(-time)

    def exact(x):
        def loss(p):
            return start * np.log1p(stay * np.expm1(p)) + birth * (1 - stay) * np.expm1(p) - p * x[0]

        best = minimize_scalar(loss, bounds=(-40, 20), method="bounded", options={"xatol": 1e-12})
        return -best.fun if birth or x[0] <= start else np.inf

    return Draw(problem, exact, ("weno5",), (50, 200), (1e-2, 1e-4), focus=np.zeros(1))


def _branching(time, rate, p):
    """The cumulants of the offspring of one, under births and deaths at the same rate (Kendall's geometric law)."""
    extinct = rate * time / (1 + rate * time)
    return np.log(extinct + (1 - extinct) ** 2 * np.exp(p) / (1 - extinct * np.exp(p))), extinct


def branching_from_data(random):
    """A quadratic well under critical branching: the greatest p x - g*(cumulants(p))."""
    rate, centre, time = random.uniform(0.5, 1.5), random.uniform(0.5, 2), random.uniform(0.3, 1)
    problem = hj.InitialValueProblem(
        "k*x*(exp(p) + exp(-p) - 2)", data="(x - c)^2/2", time=time, bounds=(0, 3), parameters={"k": rate, "c": centre}
    )

    def exact(x):
        def loss(p):
            start = max(centre + _branching(time, rate, p)[0], 0)
            return (start**2 - centre**2) / 2 - p * x[0]

        top = -np.log(_branching(time, rate, 0)[1]) - 1e-9
        return -minimize_scalar(loss, bounds=(-40, top), method="bounded", options={"xatol": 1e-12}).fun

    return Draw(problem, exact, ("weno5", "weno5", "monotone"), (40, 200), (1e-2, 1e-4), focus=np.zeros(1))


def extinction(random):
    """By a given time, under critical branching. The far end of the domain costs too much to matter."""
    rate, time = random.uniform(0.5, 1.5), random.uniform(0.5, 1.5)
    H = "k*x*(exp(p) + exp(-p) - 2)"
    problem = hj.ExitProblem(H, domain="x*(x - 2)", data="2*x", time=time, bounds=(0, 2), parameters={"k": rate})
    slope = -np.log(_branching(time, rate, 0)[1])
    return Draw(problem, lambda x: slope * x[0], ("weno5",), (40, 150), (1e-1, 1e-2), focus=np.zeros(1))


def two_species(random):
    """Schloegl's model beside an SIS epidemic. The potential is a sum of two quadratures."""
    a, b, ratio = random.uniform(0.5, 1.5), random.uniform(0, 0.6), random.uniform(1.5, 3)
    H = "(a + b*x1^2)*(exp(p1) - 1) + (2*x1 + x1^3/4)*(exp(-p1) - 1) + k*x2*(1 - x2)*(exp(p2) - 1) + x2*(exp(-p2) - 1)"
    slopes = [lambda x: np.log((2 * x + x**3 / 4) / (a + b * x * x)), lambda x: -np.log(ratio * (1 - x))]
    source = [brentq(slopes[0], 0.01, 2), 1 - 1 / ratio]
    parameters = {"a": a, "b": b, "k": ratio}
    problem = hj.StationaryProblem(H, level=0, source=source, bounds=[(0, 2), (0, 1)], parameters=parameters)

    def exact(x):
        return sum(quad(slope, *ends, epsabs=1e-13)[0] for slope, *ends in zip(slopes, source, x))

    focus = np.array([(0, random.uniform(0, 1)), (random.uniform(0, 2), 0), (0, 0)][random.integers(3)])
    return Draw(problem, exact, ("sweeping",), (25, 45), (1e-2, 1e-4), focus=focus)


def _plane(x):
    return x[0] * np.exp(1j * x[1])


def _sphere(x):
    return np.array([np.sin(x[0]) * np.cos(x[1]), np.sin(x[0]) * np.sin(x[1]), np.cos(x[0])])


def polar_distance(random):
    """In a disc or on the sphere."""
    is_flat, source = random.random() < 0.5, np.array([random.choice([0, 1, 1]) * random.uniform(0.1, 0.9), 1.0])
    H, end = ("p1^2 + p2^2/x1^2", 1) if is_flat else ("p1^2 + p2^2/sin(x1)^2", np.pi)
    problem = hj.StationaryProblem(H, level=1, source=source, bounds=[(0, end), (0, 2 * np.pi)], periodic=[False, True])

    def exact(x):
        return abs(_plane(x) - _plane(source)) if is_flat else np.arccos(np.clip(_sphere(x) @ _sphere(source), -1, 1))

    focus = np.array([random.choice([0, 0.3]), 1 + np.pi])
    return Draw(problem, exact, ("marching", "marching", "monotone"), (30, 200), (1e-1, 3e-3), focus=focus)


def polar_waves(random):
    """A quadratic well, off the axis and in a wind, in polar coordinates."""
    centre, wind, time = random.uniform(0, 0.8), random.choice([0, random.uniform(-0.5, 0.5)]), random.uniform(0.2, 0.6)
    H = "(p1^2 + p2^2/x1^2)/2" + " + w*(cos(x2)*p1 - sin(x2)*p2/x1)" * bool(wind)
    problem = hj.InitialValueProblem(
        H,
        data="(x1^2 - 2*c*x1*cos(x2) + c^2)/2",
        time=time,
        bounds=[(0, 1), (0, 2 * np.pi)],
        periodic=[False, True],
        parameters={"c": centre, "w": wind},
    )

    def exact(x):
        return abs(_plane(x) - centre - wind * time) ** 2 / (2 + 2 * time)

    return Draw(problem, exact, ("weno5",), (25, 45), (1e-1, 1e-2), focus=np.array([0.0, random.uniform(0, 6)]))


def grushin_distance(random):
    """From the origin, whose geodesics are x = sin(w t)/w, y = k (2 w t - sin(2 w t))/(4 w^2)."""
    k = random.uniform(1, 2)
    problem = hj.StationaryProblem("p1^2 + (k*x1*p2)^2", level=1, source=[0, 0], bounds=SQUARE, parameters={"k": k})

    def exact(point):
        x, y = abs(point[0]), abs(point[1]) / k
        if x < 1e-9:
            return np.sqrt(2 * np.pi * y)
        phase = brentq(lambda a: x * x * (2 * a - np.sin(2 * a)) - 4 * y * np.sin(a) ** 2, 1e-6, np.pi, xtol=1e-15)
        return x * phase / np.sin(phase)

    return Draw(problem, exact, ("sweeping",), (25, 40), (1e-1, 1e-2), within=0.7, focus=np.array([0.0, 0.3]))


FAMILIES = {
    swift_current: 0.4,
    swift_current_to_target: 0.4,
    whirlpool: 0.3,
    bounded_speed: 0.6,
    bounded_speed_action: 0.3,
    birth_death_action: 0.5,
    branching_from_data: 0.4,
    extinction: 0.3,
    two_species: 0.4,
    polar_distance: 0.6,
    polar_waves: 0.3,
    grushin_distance: 0.2,
}
