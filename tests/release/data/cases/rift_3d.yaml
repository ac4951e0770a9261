description: "A layered crust that softens is pulled apart over an oblique weak seed, and eroded"

params:
  speed: 5 mm/yr            # of each side

mesh:                       # z is 0 at the surface
  origin: [-48 km, 0, -40 km]
  size: [96 km, 32 km, 44.5 km]
  cells: [16, 6, 8]

adapt:
  criteria:
    - {kind: surface, surface: top, level: 1}
    - {kind: strain_rate, ratio: 0.25}
  max_level: 2
  max_cells: 9000
  every: 4

flow:
  gravity: 9.81 m/s2
  viscosity: {minimum: 1e20 Pa s, maximum: 1e24 Pa s}
  walls:                    # mantle rises to replace what leaves
    left: {velocity: [-speed, null, null]}
    right: {velocity: [speed, null, null]}
    bottom: {velocity: [null, null, speed * 40 / 48], material: mantle}

heat:
  initial: 0 degC + 700 K * depth / 40 km
  walls: {top: 0 degC, bottom: 700 degC}

materials:
  upper_crust: &rock
    density: 2750 kg/m3
    conductivity: 2.5 W/m/K
    heat_capacity: 1000 J/kg/K
    creep: {law: wet_quartzite, scale: 10}
    plasticity:
      cohesion: 20 MPa
      friction: 20
      pressure: lithostatic
      regularisation: 1e20 Pa s
      softening: {strain: [0, 0.5], factor: 0.25}
    initial_strain: 0.5 * (hypot(x - (y - 16 km) / 4, depth - 14 km) < 3 km)
  lower_crust: {<<: *rock, density: 2900 kg/m3, creep: wet_anorthite}
  mantle: {<<: *rock, density: 3300 kg/m3, creep: {law: wet_olivine, scale: 0.1}}
  sediment: {<<: *rock, density: 2400 kg/m3}

surfaces:
  top: {free: true, material: upper_crust, level: 0}
  middle: {material: lower_crust, level: -18 km, spacing: 4 km}
  moho: {material: mantle, level: -32 km, spacing: 4 km}

erosion:
  - {kind: diffusion, diffusivity: 1 m2/yr}
  - {kind: sedimentation, material: sediment, level: -500 m}

solver:
  nonlinear_tolerance: 1e-4

time:
  mode: transient
  end: 1.5 Myr
  max_step: 50 kyr
