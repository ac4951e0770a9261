"""Rheology: viscosity laws, creep, plasticity, elasticity and their composite."""
