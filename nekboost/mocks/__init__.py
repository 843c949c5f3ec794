"""Small solvers that stand in for Nek5000: the paper's linear and Burgers experiments."""
