description: "de Vahl Davis (1983): air in a square, heated from the side"

params:
  rayleigh: 1e4

mesh:
  cells: [24, 24]
  grading: 2

flow:
  rayleigh: ${params.rayleigh}
  inertia: 1.408450704      # 1 / Prandtl, which is 0.71
  walls: {all: no_slip}

heat:
  initial: 1 - x
  walls: {left: 1, right: 0}

time:
  mode: steady              # or transient, up to `end`
  end: 1
