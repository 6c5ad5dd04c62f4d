"""The named schemes."""

from dataclasses import dataclass

from hjsolve.kernels import stage


@dataclass(frozen=True, eq=False)
class Integrator:
    """A Runge-Kutta method whose stages are Euler steps mixed with earlier registers, so monotonicity carries over.

    A stage is (input, output, first mixed in, second mixed in, fraction of the step, time offset, their two weights).
    """

    stages: tuple[tuple[float, ...], ...]
    cfl: float  # the default
    limit: float  # the largest stable


INTEGRATORS = {
    "euler": Integrator(((0, 1, 0, 0, 1, 0, 0, 0),), 0.8, 1.0),
    "rk3": Integrator(
        ((0, 1, 0, 0, 1, 0, 0, 0), (1, 2, 0, 0, 1, 1, 3 / 4, 0), (2, 1, 0, 0, 1, 1 / 2, 1 / 3, 0)), 0.8, 1.4
    ),
    # Ten stages, fourth order: Ketcheson, SIAM J. Sci. Comput. 30 (2008).
    "rk4": Integrator(
        (
            *((a, b, a, a, 1 / 6, k / 6, 0, 0) for k, (a, b) in enumerate([(0, 1), (1, 2), (2, 1), (1, 2)])),
            (2, 3, 0, 0, 1 / 6, 4 / 6, 3 / 5, 0),
            *((a, b, a, a, 1 / 6, k / 6, 0, 0) for k, (a, b) in enumerate([(3, 1), (1, 2), (2, 1), (1, 2)], 2)),
            (2, 1, 0, 3, 1 / 6, 1, -1 / 2, 9 / 10),
        ),
        2.4,
        3.0,
    ),
}
# In pseudo-time a step ends in register 0, so that one call can take many.
RELAXATIONS = {
    stage.MONOTONE: Integrator(((0, 1, 0, 0, 1, 0, 0, 0), (1, 0, 1, 1, 1, 0, 0, 0)), 0.85, 1.0),
    stage.WENO5: Integrator((*INTEGRATORS["rk3"].stages[:2], (2, 0, 0, 0, 1, 0, 1 / 3, 0)), 1.0, 1.4),
}


@dataclass(frozen=True)
class Scheme:
    """A discretisation in space, with the integrator and CFL number that go with it."""

    name: str
    order: int
    stencil: int
    integrator: str
    cfl: float | None = None

    @property
    def is_filtered(self) -> bool:
        return self.stencil == stage.FILTERED

    def courant(self, cells: int) -> float:
        if self.cfl is not None:
            return self.cfl
        # Steps of size h^(5/4) keep a fourth-order integrator from hiding the fifth order in space. Past 1024
        # cells, a smooth solution is down to rounding.
        shrink = min(1.0, max(0.5, (64 / cells) ** 0.25)) if self.integrator == "rk4" and self.order == 5 else 1.0
        return INTEGRATORS[self.integrator].cfl * shrink


SCHEMES = {
    "monotone": Scheme("monotone", 1, stage.MONOTONE, "euler"),
    "weno5": Scheme("weno5", 5, stage.WENO5, "rk4"),
    "filtered": Scheme("filtered", 5, stage.FILTERED, "rk4"),
}
