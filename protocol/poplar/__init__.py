"""The two-server sum: a fog node and a teller count routes that workers upload once."""
