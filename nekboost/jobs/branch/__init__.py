"""Steady states over a parameter: their branch, its folds, and where it turns unstable."""
