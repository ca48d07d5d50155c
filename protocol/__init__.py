"""Tasks, messages, cryptography and each party's state machine. No I/O and no clock."""
