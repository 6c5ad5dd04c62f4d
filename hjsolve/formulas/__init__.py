"""Formulas: parse, differentiate, evaluate, compile and cache."""
