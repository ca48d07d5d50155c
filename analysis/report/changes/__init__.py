"""Compares results: which routes rose, fell, came or went, as a table, JSON and a page."""
