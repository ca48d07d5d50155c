"""Attacks on what a curious server sees of a real run, scored against the truth."""
