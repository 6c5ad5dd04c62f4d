"""Accuracy: refinement and error bars."""
