"""A task's places: building them, and telling which one a point lies in.

shapely and h3 are imported where they are used. A task needs at most one of them, and with every
library loaded a worker would pass its 120 MB.
"""
