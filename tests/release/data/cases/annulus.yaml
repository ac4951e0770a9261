description: "Davies et al. (2022): four pairs of cells in an annulus"

params:
  rayleigh: 1e4

mesh:
  shape: annulus
  radii: [1.22, 2.22]
  cells: [128, 16]          # around, radial

flow:                       # gravity is radial, and both walls slip freely
  rayleigh: ${params.rayleigh}

heat:
  # Formulas may use r and theta. The inner wall is `bottom`, and the outer `top`.
  initial: 2.22 - r + 0.02 * cos(4 * theta) * sin(pi * (r - 1.22))
  walls: {bottom: 1, top: 0}

time:
  mode: steady              # or transient, up to `end`
  end: 0.5
