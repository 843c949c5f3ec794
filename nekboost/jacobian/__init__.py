"""A Jacobian that is a sum of element blocks: its factors and its modes. Arrays in, arrays out."""
