description: "Schmalholz (2011): a hanging slab of power-law rock necks"

mesh:
  size: [1000 km, 660 km]
  cells: [25, 17]

adapt:
  criteria: [interface]
  max_level: 3
  every: 2

flow:
  gravity: 9.81 m/s2
  walls: {left: no_slip, right: no_slip}

materials:
  mantle: {density: 3150 kg/m3, viscosity: 1e21 Pa s}
  slab:
    region: [{depth: [0, 80 km]}, {lower: [460 km, 330 km], upper: [540 km, 660 km]}]
    density: 3300 kg/m3
    creep: {viscosity: 4.75e11 Pa s, reference_rate: 1/s, exponent: 4}
    minimum_viscosity: 1e21 Pa s
    maximum_viscosity: 1e25 Pa s

composition:
  averaging: arithmetic     # the slab is stretched along its interfaces

measures:
  neck_width: {kind: narrowest, of: slab / 80 km, lower: [400 km, 400 km], upper: [600 km, 580 km]}

time:
  mode: transient
  end: 13.53 Myr            # 0.6 of the necking time
