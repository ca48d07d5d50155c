"""A task's accuracy, drawn from its statistics without messages or cryptography."""
