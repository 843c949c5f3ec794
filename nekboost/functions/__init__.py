"""Modes, branches and onsets of a step function, in the caller's own process."""
