"""Formats that are written in JSON."""
