description: "Crameri et al. (2012), case 2: a rising plume lifts a stiff lid under sticky air"

mesh:                       # z is 0 at the surface; the plume's axis is the left wall
  origin: [0, -700 km]
  size: [1400 km, 850 km]
  cells: [28, 17]

adapt:
  criteria: [{kind: interface, material: plume}, {kind: interface, material: lid, level: 1}]
  max_level: 3
  every: 2

flow:
  gravity: 10 m/s2
  walls: {bottom: no_slip}

materials:
  mantle: {density: 3300 kg/m3, viscosity: 1e21 Pa s}
  lid: {region: z > -100 km, density: 3300 kg/m3, viscosity: 1e23 Pa s}
  air: {region: z > 0, density: 0 kg/m3, viscosity: 1e19 Pa s}
  plume:
    region: {centre: [0, -400 km], radius: 50 km}
    density: 3200 kg/m3
    viscosity: 1e20 Pa s

particles:
  paths: {summit: [0, 0]}

time:
  mode: transient
  end: 3 Myr
