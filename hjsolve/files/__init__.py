"""Problem files, arrays from files, and results on disk."""
