# Inflow through an open base makes up for the thinning.
mesh: {size: [120 km, 66 km], cells: [4, 8]}
flow:
  gravity: 10 m/s2
  walls:
    left: {velocity: [-1 cm/yr, null]}
    right: {velocity: [1 cm/yr, null]}
    bottom: open
materials:
  rock: {density: 3300 kg/m3, viscosity: 1e21 Pa s}
surfaces:
  top: {free: true, level: 57 km, material: rock}
time: {mode: transient, step: 50 kyr, max_steps: 1}
