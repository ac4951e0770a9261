"""The material model: density, thermal properties and rheology at quadrature points."""
