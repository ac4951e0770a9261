"""Advection of materials, as compositional fields or on particles (tracers)."""
