"""Time stepping, the control of the step, and the search for a steady state."""
