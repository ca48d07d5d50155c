"""The authority when it is online: codes, its register and desk, and when a party renews."""
