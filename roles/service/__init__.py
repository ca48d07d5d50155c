"""A role as a long-running program: its settings, its assembly and its metrics."""
