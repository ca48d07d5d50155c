"""The wrapper that makes any byte mover authenticate, encrypt and refuse replays."""
