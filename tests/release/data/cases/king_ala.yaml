description: "King et al. (2010): convection under the anelastic liquid approximation"

params:
  rayleigh: 1e4
  dissipation: 0.5

mesh:
  cells: [32, 32]
  grading: 2

flow:
  rayleigh: ${params.rayleigh}
  approximation:
    kind: ala
    dissipation: ${params.dissipation}
    temperature_offset: 0.091   # the surface's absolute temperature

heat:                       # T is the full temperature: 1 below and 0 on top
  initial: 1 - z + 0.01 * cos(pi * x) * sin(pi * z)

time:
  mode: steady              # or transient, up to `end`
  end: 0.5
