"""The solver as a function from state to state. A map never decides when to stop."""
