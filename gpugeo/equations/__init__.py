"""The discrete equations: Stokes flow, energy, advection and boundary conditions."""
