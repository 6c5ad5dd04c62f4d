"""The other solvers, set up for the benchmark problems. They come with the `bench` extra."""

import eikonalfm
import hj_reachability as reach
import jax
import jax.numpy as jnp
import numpy as np
import skfmm

jax.config.update("jax_enable_x64", True)


class Equation(reach.Dynamics):
    """u_t + H = 0, from H(x, p) and a bound on |dH/dp| over a box of momenta."""

    def __init__(self, hamiltonian, speeds):
        super().__init__("min", "max", None, None)
        self.H, self.speeds = hamiltonian, speeds

    def __call__(self, *_):
        raise NotImplementedError

    optimal_control_and_disturbance = __call__

    def hamiltonian(self, state, time, value, grad_value):
        return self.H(state, grad_value)

    def partial_max_magnitudes(self, state, time, value, box):
        return self.speeds(state, box.lo, box.hi)


BURGERS = Equation(
    lambda x, p: (1 + p.sum()) ** 2 / 2,
    lambda x, low, high: jnp.maximum(abs(1 + low.sum()), abs(1 + high.sum())) * jnp.ones(x.shape),
)
CAR = Equation(
    lambda x, p: (
        (1 + jnp.sin(x[1]) / 2) * jnp.cos(x[2]) * p[0] + (1 + jnp.cos(x[0]) / 2) * jnp.sin(x[2]) * p[1] + abs(p[2])
    ),
    lambda x, *_: abs(
        jnp.array([(1 + jnp.sin(x[1]) / 2) * jnp.cos(x[2]), (1 + jnp.cos(x[0]) / 2) * jnp.sin(x[2]), 1.0])
    ),
)


def reachability(equation, data, half_width, shape, time):
    """A function that solves on the periodic box with WENO5, RK3 and CFL 0.75."""
    ends = half_width * np.ones(len(shape))
    grid = reach.Grid.from_lattice_parameters_and_boundary_conditions(
        reach.sets.Box(-ends, ends), shape, periodic_dims=tuple(range(len(shape)))
    )
    start, settings = (
        jnp.asarray(data(np.moveaxis(np.asarray(grid.states), -1, 0))),
        reach.SolverSettings.with_accuracy("very_high"),
    )
    return lambda: np.asarray(reach.step(settings, equation, grid, 0.0, start, time, progress_bar=False))


def scikit(speed, h):
    front = np.ones(speed.shape)
    front[tuple(n // 2 for n in speed.shape)] = 0
    return lambda: skfmm.travel_time(front, speed, h)


def factored(speed, h):
    centre, spacing = tuple(n // 2 for n in speed.shape), (h,) * speed.ndim
    return lambda: (
        eikonalfm.factored_fast_marching(speed, centre, spacing, 2)
        * eikonalfm.distance(speed.shape, spacing, centre, indexing="ij")
    )
