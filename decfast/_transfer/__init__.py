"""From transfer functions to state space."""
