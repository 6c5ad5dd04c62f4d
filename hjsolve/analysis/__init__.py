"""What is known of an equation, by algebra and by bounds, worked out once for all its solvers."""
