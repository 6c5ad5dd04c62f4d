"""Compiled loops that know no problem. Each has a plain NumPy twin in the tests."""
