"""A periodic flow, by shooting, and its Floquet multipliers."""
