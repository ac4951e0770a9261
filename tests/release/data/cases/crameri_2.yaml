description: "Crameri et al. (2012), case 2: a rising plume lifts a stiff lid"

mesh:                       # the box reaches above the surface
  size: [2800 km, 750 km]
  cells: [56, 15]

adapt:
  criteria: [{kind: surface, surface: plume}, {kind: surface, level: 2}]
  max_level: 4
  every: 2

flow:
  gravity: 10 m/s2
  walls: {bottom: no_slip}

materials:
  lid: {density: 3300 kg/m3, viscosity: 1e23 Pa s}
  mantle: {density: 3300 kg/m3, viscosity: 1e21 Pa s}
  plume: {density: 3200 kg/m3, viscosity: 1e20 Pa s}

surfaces:
  top: {free: true, material: lid, level: 700 km, spacing: 10 km}
  base: {material: mantle, level: 600 km, spacing: 10 km}
  plume: {material: plume, shape: ball, centre: [1400 km, 300 km], radius: 50 km}

time:
  mode: transient
  end: 3 Myr
