"""Random problems with known answers. Each family takes a random generator and returns a Draw.

The answers come from closed forms and brute-force minimisation, and use nothing of hjsolve.
"""

from families import control, general, held_out, in_time, numbers, stationary, textbook, ties

# How often each is drawn.
FAMILIES = {
    in_time.periodic_waves: 4,
    in_time.kinked_window: 3,
    in_time.nonconvex_riemann: 1.5,
    in_time.oblique_waves: 2,
    in_time.linear_terminal: 1,
    in_time.gaussian_action: 1,
    in_time.interval_exit: 1,
    in_time.disc_exit: 0.5,
    in_time.cone_apex: 2,
    in_time.pulsing_speed: 1.5,
    in_time.turning_bump: 0.5,
    in_time.step_data: 1.5,
    in_time.narrow_well: 1.5,
    in_time.waves_in_space: 1,
    in_time.plane_action: 0.5,
    in_time.timed_exit: 0.5,
    stationary.linear_speed: 2.5,
    stationary.round_obstacle: 1.5,
    stationary.rotating_potential: 0.5,
    stationary.polygon_obstacle: 2,
    stationary.polygon_distance: 2,
    stationary.two_media: 2,
    stationary.steady_wind: 0.5,
    stationary.speed_in_space: 1,
    textbook.textbook_in_time: 3,
    textbook.fast_sweeping: 1,
    ties.crossing_kinks: 1,
    ties.three_wells: 1,
    ties.ring: 0.3,
    ties.oscillator_waves: 0.7,
    ties.creased_data: 0.5,
    ties.sheared_action: 0.3,
    ties.two_wells: 0.3,
    ties.nearest_wall: 0.5,
    numbers.pendulums: 0.5,
    numbers.hidden_peak: 1,
    numbers.hopf_lax_wells: 1.5,
    numbers.duality_formula: 0.5,
    held_out.oscillating_shear: 1.5,
    held_out.wavy_floor: 1.5,
    held_out.ring_in_space: 1.5,
    held_out.pursuit_game: 1.5,
    **general.FAMILIES,
    **control.FAMILIES,
}
