description: "Rudi, Stadler and Ghattas (2017): stiff, dense spheres sinking in a cube"

params:
  count: 4                  # up to 8
  contrast: 1e4
  # 1 in the fluid and 0 in a sinker; the centres are those of ASPECT's benchmark
  outside: >-
    (1 - (count > 0) * exp(-200 * max(0, sqrt((x - 0.242578)^2 + (y - 0.013470)^2 + (z - 0.383139)^2) - 0.05)^2))
    * (1 - (count > 1) * exp(-200 * max(0, sqrt((x - 0.414653)^2 + (y - 0.067769)^2 + (z - 0.993127)^2) - 0.05)^2))
    * (1 - (count > 2) * exp(-200 * max(0, sqrt((x - 0.484308)^2 + (y - 0.765338)^2 + (z - 0.031834)^2) - 0.05)^2))
    * (1 - (count > 3) * exp(-200 * max(0, sqrt((x - 0.030935)^2 + (y - 0.932640)^2 + (z - 0.887880)^2) - 0.05)^2))
    * (1 - (count > 4) * exp(-200 * max(0, sqrt((x - 0.591330)^2 + (y - 0.478779)^2 + (z - 0.833354)^2) - 0.05)^2))
    * (1 - (count > 5) * exp(-200 * max(0, sqrt((x - 0.186335)^2 + (y - 0.735653)^2 + (z - 0.115053)^2) - 0.05)^2))
    * (1 - (count > 6) * exp(-200 * max(0, sqrt((x - 0.698659)^2 + (y - 0.355604)^2 + (z - 0.638300)^2) - 0.05)^2))
    * (1 - (count > 7) * exp(-200 * max(0, sqrt((x - 0.908211)^2 + (y - 0.294000)^2 + (z - 0.264972)^2) - 0.05)^2))

mesh:
  cells: [16, 16, 16]

flow:                       # with no heat section, the flow alone is solved
  force: [0, 0, "-10 * (1 - ${params.outside})"]
  viscosity: contrast^-0.5 + (contrast^0.5 - contrast^-0.5) * (1 - ${params.outside})
  walls:
    all: no_slip

solver:
  tolerance: 1e-6
