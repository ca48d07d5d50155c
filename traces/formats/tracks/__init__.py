"""Formats in which a receiver or an app records tracks."""
