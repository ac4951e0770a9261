description: "Busse et al. (1994), case 1a: bimodal convection in 3-D"

params:
  rayleigh: 3e4
  length: 1.0079
  width: 0.6283

mesh:
  size: ["${params.length}", "${params.width}", 1]
  cells: [16, 10, 16]
  grading: [1, 1, 2]        # how many times wider cells are in the middle than at the walls

flow:
  rayleigh: ${params.rayleigh}
  viscosity: 1
  walls:                    # the sides slip freely
    bottom: no_slip
    top: no_slip

heat:
  initial: >
    (erf(4 * (1 - z)) - erf(4 * z) + 1) / 2
    + 0.2 * (cos(pi * x / length) + cos(pi * y / width)) * sin(pi * z)
  walls:                    # the sides insulate
    bottom: {temperature: 1}
    top: {temperature: 0}

time:
  mode: steady              # or transient, up to `end`
  end: 1.0
