"""Simulation, planning, audit and reports."""
