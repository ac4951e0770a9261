description: "van Keken et al. (1997), case 1: a light layer rises through a heavy one"

params:
  lower_viscosity: 1

mesh:
  size: [0.9142, 1]
  cells: [60, 60]

flow:
  gravity: 1
  walls: {bottom: no_slip, top: no_slip}

materials:                  # later ones lie over earlier ones
  heavy: {density: 1, viscosity: 1}
  light:
    region: z < 0.2 + 0.02 * cos(pi * x / 0.9142)
    density: 0
    viscosity: ${params.lower_viscosity}

composition: particles      # or field

measures:
  entrainment: {kind: integral, of: light * (z > 0.2) / (0.2 * 0.9142)}

time:
  mode: transient
  end: 500
