"""Times as they are written, time zones, and cutting a trace into steps."""
