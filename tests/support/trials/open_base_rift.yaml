# A crust subsides by isostasy as it thins.
mesh: {size: [120 km, 66 km], cells: [12, 8]}
flow:
  gravity: 10 m/s2
  viscosity: {minimum: 1e19 Pa s, maximum: 1e24 Pa s}
  walls:
    left: {velocity: [-1 cm/yr, null]}
    right: {velocity: [1 cm/yr, null]}
    bottom: {kind: open, material: mantle}
materials:
  mantle: {density: 3300 kg/m3, viscosity: 1e21 Pa s}
  crust:
    region: {depth: [-10 km, 20 km]}
    density: 2700 kg/m3
    viscosity: 1e22 Pa s
surfaces:
  top: {free: true, level: 60 km}
measures:
  pbase: {kind: point, of: pressure, at: [60 km, 0]}
  inflow: {kind: point, of: velocity_z, at: [60 km, 0]}
time: {mode: transient, step: 50 kyr, max_steps: 20}
