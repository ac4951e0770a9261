description: "van Keken et al. (1997): convection entrains a thin dense layer, on a quadtree"

params:
  rayleigh: 3e5
  compositional_rayleigh: 4.5e5
  # The speed of boundary-layer theory, from which the first temperature follows
  u0: (2^(7/3) * 17^(-2/3) * (rayleigh / (2 * sqrt(pi)))^(2/3))

mesh:
  size: [2, 1]
  cells: [40, 20]

adapt:                      # or method: remesh, with curvature of temperature and of composition
  criteria: [{kind: jump}, {kind: interface}]
  tolerance: 2e-3
  max_level: 2
  every: 5

flow:
  rayleigh: ${params.rayleigh}
  gravity: 1

materials:
  mantle: {density: 0}
  dense:
    region: z < 0.025
    density: ${params.compositional_rayleigh}

heat:
  # Two boundary layers, a rising plume and a sinking one
  initial: >-
    clip(erf((1 - z) / 2 * sqrt(${params.u0} / max(x, 1e-12))) / 2
    - erf(z / 2 * sqrt(${params.u0} / max(2 - x, 1e-12))) / 2
    + sqrt(2 / (z + 1)) / pi * exp(-x^2 * ${params.u0} / (4 * z + 4))
    - sqrt(2 / (2 - z)) / pi * exp(-(2 - x)^2 * ${params.u0} / (8 - 4 * z))
    + 1 / 2, 0, 1)

measures:
  entrainment: {kind: integral, of: dense * (z > 0.2) / (0.025 * 2)}

time:
  mode: transient
  end: 0.02
