"""Authenticated bytes between peers."""
