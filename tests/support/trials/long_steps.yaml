# A 1 km cosine, with a relaxation time of 13.2 kyr, decays without changing sign.
mesh: {size: [500 km, 550 km], cells: [12, 14]}
flow: {gravity: 10 m/s2, walls: {bottom: no_slip}}
materials: {rock: {density: 3300 kg/m3, viscosity: 1e21 Pa s}}
surfaces: {top: {free: true, material: rock, level: 500 km, shape: cosine, amplitude: 1 km, wavelength: 1000 km}}
time: {mode: transient, step: 100 kyr, max_steps: 6}
