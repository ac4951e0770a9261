# The relief jumps to 65.6 m, and is 52.75 m at 20 kyr, by the exact linear solution.
mesh: {size: [100 km, 312.5 km], cells: [8, 25]}
flow: {gravity: 10 m/s2, walls: {bottom: no_slip}}
materials:
  rock: {density: 3300 kg/m3, viscosity: 1e21 Pa s, shear_modulus: 1 GPa}
surfaces:
  top: {free: true, level: 300 km, material: rock, shape: cosine, amplitude: 100 m, wavelength: 200 km}
time: {mode: transient, end: 20 kyr, step: 1 kyr}
