"""ZeroMQ with CURVE, the default transport: its two ends and their sockets."""
