description: "Schmeling et al. (2008), case 1: a plate subducts freely under a free surface"

mesh:                       # the box reaches above the surface
  size: [3000 km, 750 km]
  cells: [40, 10]

adapt:
  criteria: [{kind: interface, material: slab}]
  max_level: 3
  every: 4

flow:
  gravity: 9.81 m/s2

materials:
  mantle: {density: 3200 kg/m3, viscosity: 1e21 Pa s}
  slab:
    region:                 # the plate, and its end that hangs down
      - {lower: [1000 km, 600 km], upper: [3000 km, 700 km]}
      - {lower: [1000 km, 500 km], upper: [1100 km, 700 km]}
    density: 3300 kg/m3
    viscosity: 1e23 Pa s

surfaces:
  top: {free: true, level: 700 km}

measures:
  tip_depth: {kind: max, of: depth * (slab > 0.5), unit: m}

time:
  mode: transient
  end: 61 Myr
