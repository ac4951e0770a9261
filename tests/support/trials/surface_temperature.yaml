# A geotherm under a surface that lies inside a cell. Its solution is exact.
mesh: {size: [20 km, 48 km], cells: [2, 9]}
flow: {gravity: 10 m/s2}
heat:
  initial: 0 degC
  walls: {top: 0 degC, bottom: {heat_flux: 30 mW/m2}}
materials:
  rock:
    density: 2700 kg/m3
    viscosity: 1e22 Pa s
    conductivity: 2.5 W/m/K
    heat_capacity: 1000 J/kg/K
    heat_production: 2.7e-6 W/m3 * exp(-depth / 10 km)
surfaces:
  top: {free: true, level: 40 km, material: rock}
measures:
  base: {kind: point, of: T, at: [10 km, 0]}
  ground: {kind: point, of: T, at: [10 km, 40 km]}
time: {mode: steady}
