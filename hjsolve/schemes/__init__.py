"""How an equation is discretised: a stencil, a flux and an integrator, and the stepper that runs them."""
