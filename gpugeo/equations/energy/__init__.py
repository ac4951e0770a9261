"""The energy equation: its SUPG weak form, heating terms and limiter."""
