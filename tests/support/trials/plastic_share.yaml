# Creep at the yield stress takes a tenth of the strain rate.
units: si
mesh: {size: [10 km, 10 km], cells: [4, 4], origin: [-5 km, -5 km]}
flow:
  gravity: 0
  walls:
    all: {velocity: ["1e-14 * x", "-1e-14 * z"]}
materials:
  rock:
    creep: {prefactor: 1e-39, exponent: 3}
    plasticity: {criterion: von_mises, cohesion: 100 MPa}
measures:
  e: {kind: point, of: strain, at: [0.1 km, 0.1 km]}
  ep: {kind: point, of: plastic_strain, at: [0.1 km, 0.1 km]}
  emax: {kind: max, of: strain}
  epmax: {kind: max, of: plastic_strain}
time: {mode: transient, end: 1 Myr}
