"""The socket between solver and server: protocol, ranks and the Python client."""
