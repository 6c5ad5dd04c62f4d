"""The steps in time that a scheme takes on a grid."""

import math

import numpy as np

from hjsolve.model.grid import Cells, scattered
from hjsolve.model.hamiltonian import Hamiltonian
from hjsolve.schemes.scheme import Scheme
from hjsolve.schemes.stepper import Stepper, Steps


def longest_step(H: Hamiltonian, horizon: float, cells: Cells) -> float:
    """Where H varies, the steps must shrink with the grid even if the speeds are small."""
    return horizon / math.ceil(max(cells) / (2 if H.uses_t else 16)) if H.uses_x or H.uses_t else horizon


def advance(
    stepper: Stepper,
    scheme: Scheme,
    until: float,
    horizon: float,
    cells: Cells,
    steps: Steps | None,
    switches: np.ndarray,
) -> None:
    """Advance to `until` with the scheme's settings for a grid of so many cells. H switches at the times `switches`."""
    filtered = scheme.is_filtered
    # No stage may straddle a switch in time, so each gets a negligible step of its own.
    switches = np.add.outer(switches, [-2e-15 * horizon, 2e-15 * horizon])
    switches = switches[(switches > stepper.time) & (switches < until)]
    for stop in np.union1d(np.linspace(stepper.time, until, 9 if filtered else 2)[1:], switches):
        if filtered:
            stepper.set_filter(_variation(stepper, horizon) / math.sqrt(max(cells)))
        stepper.advance(
            float(stop), scheme, scheme.courant(max(cells)), longest_step(stepper.flux.H, horizon, cells), steps
        )


def _variation(stepper: Stepper, horizon: float) -> float:
    """How much H varies over the slopes at hand.

    Times sqrt(h) it is the filter's width: wide enough to leave smooth regions alone, and shrinking, which is what
    makes the scheme converge to the viscosity solution.
    """
    flux, grid = stepper.flux, stepper.grid
    part = stepper.u[(slice(None, None, 1 + int((grid.size / 1e5) ** (1 / grid.dimension))),) * grid.dimension]
    seen = max(
        np.quantile(abs(np.diff(part, axis=k)), 0.9) * part.shape[k] / grid.box.lengths[k]
        for k in range(grid.dimension)
    )
    # Powers of two, so that grids which differ only in their window get the same width.
    scale = flux.scale * 2 ** round(math.log2(max(seen / flux.scale, 1)))
    x = flux.box.sample(64).T[..., None]
    p = scale * (2 * scattered(32, len(x)).T[:, None] - 1)
    return 2 * float(np.max(np.ptp(np.nan_to_num(flux.H.at(x, p, horizon / 2)), axis=-1)))
