"""A role as a long-running program: its settings, assembly, certificates, state and metrics."""
