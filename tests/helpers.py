"""Independent references and checks that several test modules share."""

import numpy as np

BURGERS = {"hamiltonian": "(p + 1)^2/2", "data": "-cos(pi*x)", "bounds": [-1, 1], "periodic": True}
OU = "-x*p + p^2/2"
SPIRAL = "(-x1 - 2*x2)*p1 + (2*x1 - x2)*p2 + (p1^2 + p2^2)/2"
NORM = "sqrt(p1^2 + p2^2)"
SQUARE = [(-1, 1), (-1, 1)]


def scan(f, lower, upper):
    """The minimum of a function on an interval, by ever finer scans."""
    for _ in range(5):
        x = np.linspace(lower, upper, 4001)
        k = np.argmin(values := f(x))
        lower, upper = x[max(k - 1, 0)], x[min(k + 1, 4000)]
    return values[k]


def burgers(points, t):
    return np.array(
        [scan(lambda x, y=y: -np.cos(np.pi * x) + (y - x) ** 2 / (2 * t) - (y - x), y - 3, y + 3) for y in points]
    )


def ou_action(x, y, t):
    return (np.asarray(y) - x * np.exp(-t)) ** 2 / -np.expm1(-2 * t)


def spiral_action(x, y, t):
    return np.abs(complex(*y) - complex(*x) * np.exp((-1 + 2j) * t)) ** 2 / -np.expm1(-2 * t)


def assert_covers(result, exact, tolerance=None):
    """Every bar holds, and meets the tolerance."""
    values, exact = result() if callable(result) else result.values, np.asarray(exact, float)
    infinite = np.isinf(exact)
    assert np.array_equal(np.isinf(values), infinite)
    assert np.all(np.abs(values[~infinite] - exact[~infinite]) <= result.errors[~infinite] + 2e-15), (
        values,
        exact,
        result.errors,
    )
    assert result.errors.max() <= (tolerance or result.tolerance)
