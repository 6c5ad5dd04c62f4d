"""The problems of other families, solved by the textbook schemes."""

from dataclasses import replace

from families import in_time, stationary

ANYWHERE = ("local-lax-friedrichs", "godunov", "eno2", "eno3", "weno3", "weno5-jp")
IN_OPEN_SPACE = (*ANYWHERE, "lax-friedrichs")
CONVEX = (*IN_OPEN_SPACE, "semi-lagrangian")
SCHEMES = {
    in_time.periodic_waves: CONVEX,
    in_time.kinked_window: CONVEX,
    in_time.oblique_waves: CONVEX,
    in_time.linear_terminal: CONVEX,
    in_time.cone_apex: CONVEX,
    in_time.pulsing_speed: CONVEX,
    in_time.step_data: CONVEX,
    in_time.narrow_well: CONVEX,
    in_time.nonconvex_riemann: IN_OPEN_SPACE,
    in_time.gaussian_action: ANYWHERE,
    in_time.interval_exit: ANYWHERE,
    in_time.disc_exit: ANYWHERE,
}
EIKONAL = [
    stationary.linear_speed,
    stationary.round_obstacle,
    stationary.polygon_obstacle,
    stationary.polygon_distance,
    stationary.two_media,
    stationary.speed_in_space,
]


def textbook_in_time(random):
    family = list(SCHEMES)[random.integers(len(SCHEMES))]
    return replace(family(random), schemes=SCHEMES[family], tolerances=(5e-2, 5e-3))


def fast_sweeping(random):
    return replace(EIKONAL[random.integers(len(EIKONAL))](random), schemes=("gauss-seidel",), tolerances=(0.2, 0.03))
