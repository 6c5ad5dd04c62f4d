"""Formulas set against the grid: verdicts, maps of where a claim holds, and convergence studies."""
