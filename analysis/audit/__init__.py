"""Attacks on what a curious or lying server sees of a real run, scored against the truth."""
