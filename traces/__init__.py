"""From location files and coordinates to paths."""
