"""The pages' style sheets."""
