"""Points that move with the flow."""
