# A stiff layer folds at the rate w0 / A - 1 = 24.4 (Fletcher 1977).
params: {A: 0.02, R: 100}
mesh: {size: [8, 32], cells: [16, 64], origin: [0, -16]}
flow:
  walls: {right: {velocity: [-8, null]}, top: {velocity: [null, 16]}, bottom: {velocity: [null, -16]}}
materials:
  matrix: {viscosity: 1}
  layer: {viscosity: R}
surfaces:
  upper: {material: layer, level: 0.5, shape: cosine, amplitude: "${params.A}", wavelength: 16}
  lower: {material: matrix, level: -0.5, shape: cosine, amplitude: "${params.A}", wavelength: 16}
measures:
  w0: {kind: point, of: velocity_z, at: [0, 0]}
  w1: {kind: point, of: velocity_z, at: [8, 0]}
time: {mode: transient, max_steps: 0}
