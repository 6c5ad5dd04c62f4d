"""Problems in time."""

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

import hjsolve as hj
from families.base import CONVEX, TIME_SCHEMES, Draw, hopf_lax, least, wave


def periodic_waves(random):
    """Smooth periodic data, before and after kinks form."""
    (H, cost, reach), (text, g, names) = CONVEX[random.integers(len(CONVEX))], wave(random)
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
    (text, g, names), b, time = wave(random), random.uniform(-1, 1), random.uniform(0.1, 2)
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
        s = min(time, -np.log(r) / a) if r else time
        return a * (1 - r * np.exp(-a * s)) ** 2 / -np.expm1(-2 * a * s)

    return Draw(problem, exact, (None,), (33, 100), (5e-2, 1e-2))


def _radius(centre):
    return "sqrt(" + " + ".join(f"(x{k + 1} - ({c:.17g}))^2" for k, c in enumerate(centre)) + ")"


def _squares(d):
    return "(" + " + ".join(f"p{k + 1}^2" for k in range(d)) + ")"


def cone_apex(random):
    """A cone that opens upwards or downwards, in the plane or in space, with a drift."""
    d, a = random.choice([2, 2, 2, 3]), random.choice([-1, 1]) * random.uniform(0.4, 1.5)
    centre, (b, time), front = (
        random.uniform(-0.4, 0.4, d),
        random.uniform([-0.6, 0.1], [0.6, 0.5]),
        random.random() < 0.4,
    )
    H = (f"sqrt{_squares(d)}" if front else f"{_squares(d)}/2") + " + b*p1"
    names = {"a": a, "b": b}
    problem = hj.InitialValueProblem(H, data=f"a*{_radius(centre)}", time=time, bounds=[[-1, 1]] * d, parameters=names)
    apex = centre + b * time * np.eye(d)[0]
    radial = hopf_lax(lambda r: a * abs(r), *CONVEX[2 if front else 0][1:], 0, time)
    sizes = ((25, 100), (5e-2, 1e-2)) if d == 2 else ((17, 33), (2e-1, 6e-2))
    return Draw(problem, lambda y: radial(np.linalg.norm(y - apex)), TIME_SCHEMES, *sizes, focus=apex)


def pulsing_speed(random):
    """H = a(t) H0(p) + b(t) p, which is H0 after a change of time and of frame."""
    (H, cost, reach), (text, g, names) = CONVEX[random.choice([0, 2, 3])], wave(random)
    w, k, time = random.uniform([1, -2, 0.5], [6, 2, 3])
    problem = hj.InitialValueProblem(
        f"sin(w*t)^2*({H.removesuffix(' + b*p')}) + k*cos(t)*p",
        data=text.format("x") + " + x/5",
        time=time,
        bounds=[-1, 1],
        parameters={"w": w, "k": k, **names},
    )
    exact = hopf_lax(lambda x: g(x) + x / 5, cost, reach, 0, time / 2 - np.sin(2 * w * time) / (4 * w))
    return Draw(problem, lambda y: exact(y[0] - k * np.sin(time)), TIME_SCHEMES, (30, 300), (1e-2, 1e-5))


def turning_bump(random):
    """A rotation that speeds up brings a bump or a well into the box, while a front erodes it."""
    angle, c, a, width = random.uniform([0.5, 0, -1, 0.4], [2.5, 0.3, 1, 0.8])
    centre = 1.2 * np.array([np.cos(angle), -np.sin(angle)])
    problem = hj.InitialValueProblem(
        "2*angle*t*(x1*p2 - x2*p1) + c*sqrt(p1^2 + p2^2)",
        data=f"a*exp(-({_radius(centre)}/width)^2)",
        time=1,
        bounds=[[0.5, 2], [-0.75, 0.75]],
        parameters={"angle": angle, "c": c, "a": a, "width": width},
    )
    radial = hopf_lax(lambda r: a * np.exp(-((r / width) ** 2)), *CONVEX[2][1:], 0, c)
    return Draw(problem, lambda y: radial(np.hypot(y[0] - 1.2, y[1])), (None,), (17, 49), (5e-2, 1e-2))


def step_data(random):
    """A jump, on a line or along a slanting line in the plane."""
    (u, height, b, time, angle), d = (
        random.uniform([-1.5, 0.2, -0.5, 0.2, 0], [1.5, 1, 0.5, 1.5, 3]),
        random.choice([1, 1, 2]),
    )
    front, normal = random.random() < 0.5, np.array([np.cos(angle), np.sin(angle)]) if d == 2 else np.ones(1)
    along = " + ".join(f"({n:.17g})*x{k + 1}" for k, n in enumerate(normal))
    problem = hj.InitialValueProblem(
        (f"sqrt{_squares(d)}" if front else f"{_squares(d)}/2") + " + b*p1",
        data=f"height*({along} < u)",
        time=time,
        bounds=[[-1, 1]] * d,
        parameters={"u": u, "height": height, "b": b},
    )

    def exact(y):
        gap = max(u - y @ normal + b * normal[0] * time, 0)
        return height * (gap > time) if front else min(height, gap**2 / (2 * time))

    sizes = ((40, 400), (5e-2, 5e-3)) if d == 1 else ((25, 65), (1e-1, 3e-2))
    return Draw(problem, exact, (None, None, "monotone", "weno5"), *sizes)


def narrow_well(random):
    """A well that is narrower than the first grids' cells, inside the box or outside."""
    d = random.choice([1, 1, 2])
    width = np.exp(random.uniform(np.log(0.003 if d == 1 else 0.03), np.log(0.2)))
    centre, depth, time = random.uniform(-1.6, 1.6, d), random.uniform(0.2, 1.5), random.uniform(0.3, 1)
    data, names = f"-depth*exp(-({_radius(centre)}/width)^2)", {"depth": depth, "width": width}
    problem = hj.InitialValueProblem(f"{_squares(d)}/2", data=data, time=time, bounds=[[-1, 1]] * d, parameters=names)

    def exact(y):
        r = np.linalg.norm(y - centre)
        return least(lambda s: (r - s) ** 2 / (2 * time) - depth * np.exp(-((s / width) ** 2)), 0, r, 40_001)

    sizes = ((60, 800), (3e-2, 2e-3)) if d == 1 else ((33, 81), (1e-1, 2e-2))
    return Draw(problem, exact, (None, None, "monotone"), *sizes)


def waves_in_space(random):
    """A sum of three problems on a circle."""
    waves, time = [wave(random) for _ in range(3)], random.uniform(0.1, 1.2)
    terms = [text.format(f"x{k + 1}") for k, (text, _, _) in enumerate(waves)]
    for k, (_, _, names) in enumerate(waves):
        terms[k] = terms[k].replace("a*", f"{names['a']:.17g}*").replace("c*", f"{names['c']:.17g}*")
        terms[k] = terms[k].replace("+ d", f"+ {names['d']:.17g}")
    problem = hj.InitialValueProblem(
        f"{_squares(3)}/2", data=" + ".join(terms), time=time, bounds=[[0, "2*pi"]] * 3, periodic=True
    )
    parts = [hopf_lax(g, *CONVEX[0][1:], 0, time) for _, g, _ in waves]
    return Draw(problem, lambda y: sum(f(c) for f, c in zip(parts, y)), TIME_SCHEMES, (16, 40), (2e-1, 3e-2))


def plane_action(random):
    a, w, time, *x = random.uniform([0.2, -1.5, 0.3, -0.4, -0.4], [1.2, 1.5, 1, 0.4, 0.4])
    H = "(-a*x1 - w*x2)*p1 + (w*x1 - a*x2)*p2 + (p1^2 + p2^2)/2"
    problem = hj.ActionProblem(H, source=x, time=time, bounds=[[-1, 1]] * 2, parameters={"a": a, "w": w})
    return Draw(problem, _gaussian(np.array([[-a, -w], [w, -a]]), x, time), (None,), (25, 49), (1e-1, 1e-2))


def timed_exit(random):
    """Leaving a disc, with a running cost that changes with time."""
    a, b, time = random.uniform([-1, -1.5, 0.4], [1, 1.5, 1])
    problem = hj.ExitProblem(
        "(p1^2 + p2^2)/2 + a + b*t",
        domain="x1^2 + x2^2 - 1",
        data=0,
        time=time,
        bounds=[[-1.05, 1.05]] * 2,
        parameters={"a": a, "b": b},
    )

    def exact(y):
        return least(lambda s: (1 - np.hypot(*y)) ** 2 / (2 * s) - a * s - b * s**2 / 2, 1e-9, time)

    return Draw(problem, exact, (None,), (33, 81), (1e-1, 2e-2))
