"""A task's places: building them, and telling which one a point lies in."""
