"""What a solver's state is, how it is laid out and measured, and the orders that move it."""
