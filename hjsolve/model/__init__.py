"""The mathematics as immutable values: Hamiltonians, problems, grids and solutions."""
