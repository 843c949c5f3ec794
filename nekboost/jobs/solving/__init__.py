"""From a guess to a steady state: the methods, their corrector, and whose turn it is."""
