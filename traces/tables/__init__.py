"""From tables to points: which column holds what, and whose each row is."""
