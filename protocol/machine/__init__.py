"""What every party's state machine is built from: its base, and both sides of enrolment."""
