description: "Spiegelman, May and Wilson (2016): a frictional layer shortened over a notch"

params:                     # the harder pair is 5 mm/yr and 1e24 Pa s
  inflow: 2.5 mm/yr
  viscosity: 1e23 Pa s

mesh:
  size: [120 km, 30 km]
  origin: [-60 km, 0]
  cells: [128, 32]

flow:
  gravity: 9.81 m/s2
  walls:
    left: {velocity: [inflow, null]}
    right: {velocity: [-inflow, null]}
    top: {traction: [0, 0]}

materials:
  strong:
    density: 2700 kg/m3
    viscosity: ${params.viscosity}
    plasticity: {cohesion: 100 MPa, friction: 30, blend: harmonic}
  weak:
    region: [z < 7.5 km, {lower: [-2.5 km, 0], upper: [2.5 km, 10 km]}]
    density: 2700 kg/m3
    viscosity: 1e21 Pa s

solver:
  nonlinear_tolerance: 1e-8
