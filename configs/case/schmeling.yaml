description: "Schmeling et al. (2008), case 1: a plate subducts freely under sticky air"

mesh:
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
  air: {region: z > 700 km, density: 0 kg/m3, viscosity: 1e19 Pa s}
  slab:
    region:                 # the plate, and its end that hangs down
      - {lower: [1000 km, 600 km], upper: [3000 km, 700 km]}
      - {lower: [1000 km, 500 km], upper: [1100 km, 700 km]}
    density: 3300 kg/m3
    viscosity: 1e23 Pa s

measures:
  tip_depth: {kind: max, of: (700 km - z) * (slab > 0.5), unit: m}

time:
  mode: transient
  end: 48 Myr
