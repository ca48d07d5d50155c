"""Where places lie and what they are called: shapes, labels, a background and the projection."""
