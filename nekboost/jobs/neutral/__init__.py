"""Where a mode of the Jacobian is neutral: over one parameter, and along a second."""
