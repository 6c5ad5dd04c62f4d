"""Grid solvers, one file a method. They know nothing of the formulas that they are used to test."""
