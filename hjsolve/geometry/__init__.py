"""Where boundaries cut a grid, for all solvers alike."""
