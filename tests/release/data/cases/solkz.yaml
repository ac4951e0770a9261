description: "SolKz (Zhong 1996): Stokes flow with viscosity rising upward"

params:
  contrast: 1e6
  width: 1

mesh:
  size: ["${params.width}", 1]
  cells: [64, 64]

flow:                       # with no heat section, the flow alone is solved
  force: [0, "sin(2 * z) * cos(3 * pi * x)"]
  viscosity: contrast ^ z
  walls:
    all: free_slip
