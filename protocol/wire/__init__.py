"""What parties send one another: the messages, their encoding and the signed task."""
