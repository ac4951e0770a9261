# The same with the surface on the faces of cells. A free surface rises by 290 m.
params: {top: 600 km}
mesh: {size: [1400 km, 800 km], cells: [14, 8]}
flow: {gravity: 10 m/s2}
materials:
  air: {density: 0 kg/m3, viscosity: 1e19 Pa s}
  rock: {density: 3300 kg/m3, viscosity: 1e21 Pa s, region: z < top}
  blob: {density: 3280 kg/m3, viscosity: 1e21 Pa s, region: {centre: [0 km, 300 km], radius: 100 km}}
particles: {paths: {a: [10 km, "${params.top}"]}}
time: {mode: transient, end: 0.3 Myr, max_step: 5 kyr}
