"""The job that finds a steady state."""
