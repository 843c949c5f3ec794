"""The leading eigenmodes of a steady state, and their adjoints."""
