"""Runs one job, from claiming its folder to its last summary: clock, signals and memory."""
