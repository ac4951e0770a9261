# A slab with sharp edges in temperature, on an adapted mesh.
mesh: {size: [660 km, 660 km], cells: [8, 8]}
flow: {gravity: 9.81 m/s2}
heat:
  initial: 273 K if abs(x - 400 km + 0.7 * depth) < 60 km and depth < 300 km else 1700 K
  diffusivity: 1e-6 m2/s
  walls: {all: insulating}
materials:
  mantle: {density: 3300 kg/m3, viscosity: 1e21 Pa s, expansivity: 3e-5 1/K}
adapt: {criteria: [jump], max_level: 2, max_cells: 200, every: 3}
time: {mode: transient, max_steps: 40}
output: {every: 5}
