"""What a steady state amplifies most: an initial disturbance, or a harmonic force."""
