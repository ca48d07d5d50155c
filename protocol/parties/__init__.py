"""One state machine for each party, and what it keeps for each task."""
