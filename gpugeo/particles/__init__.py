"""Particles (tracers, markers): seeding, locating, advection and population control."""
