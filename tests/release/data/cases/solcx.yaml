description: "SolCx (Zhong 1996): Stokes flow across a jump in viscosity"

params:
  contrast: 1e6
  width: 1

mesh:
  size: ["${params.width}", 1]
  cells: [64, 64]

flow:                       # with no heat section, the flow alone is solved
  force: [0, "sin(pi * z) * cos(pi * x)"]
  viscosity: where(x < width / 2, 1, contrast)
  walls:
    all: free_slip
