"""A scheme is a stencil, a flux and an integrator. These are the named ones."""

from dataclasses import dataclass

from hjsolve.schemes.fluxes import NumericalFlux
from hjsolve.schemes.fluxes.godunov import GODUNOV
from hjsolve.schemes.integrators import INTEGRATORS, RELAXED_EULER, RELAXED_RK3, Integrator
from hjsolve.schemes.stencils import UPWIND, Stencil
from hjsolve.schemes.stencils.weno5 import WENO5

# On grids finer than this, the Courant number falls so that the integrator does not hide the order in space.
COARSE_CELLS = 64
# It falls no further than to this share. For WENO5 that is at 1024 cells, where a smooth solution is down to rounding.
LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Scheme:
    """The parts of a scheme, each of which `dataclasses.replace` can change alone, and the order to expect of them."""

    name: str
    order: int
    stencil: Stencil
    integrator: str  # a key of INTEGRATORS
    cfl: float | None = None  # the user's Courant number
    flux: NumericalFlux = GODUNOV
    is_filtered: bool = False  # whether the flux is kept near that of the first-order stencil

    @property
    def share(self) -> float:
        """The share of an integrator's Courant numbers that the stencil and the flux allow."""
        return self.stencil.limit * self.flux.limit

    @property
    def limit(self) -> float:
        """The largest Courant number that is stable."""
        return INTEGRATORS[self.integrator].limit * self.share

    @property
    def relaxation(self) -> Integrator:
        """The integrator for pseudo-time. Euler's is unstable with any stencil but the first-order one."""
        return RELAXED_EULER if self.stencil.order == 1 else RELAXED_RK3

    def courant(self, cells: int) -> float:
        """The Courant number for a grid of so many cells on its longest axis."""
        if self.cfl is not None:
            return self.cfl
        integrator = INTEGRATORS[self.integrator]
        # The errors dt^(order in time) and h^(order in space) fall alike if dt/h goes like this power of h.
        power = max(self.order / integrator.order - 1, 0)
        shrinking = min(1.0, max(LEAST_SHARE, (COARSE_CELLS / cells) ** power))
        return integrator.cfl * self.share * shrinking


SCHEMES = {
    "monotone": Scheme("monotone", UPWIND.order, UPWIND, "euler"),
    "weno5": Scheme("weno5", WENO5.order, WENO5, "rk4"),
    "filtered": Scheme("filtered", WENO5.order, WENO5, "rk4", is_filtered=True),
}
