description: "Blankenbach et al. (1989), case 1a: constant viscosity, Ra = 1e4"

params:                     # change one with, say, params.rayleigh=2e4
  rayleigh: 1e4
  width: 1
  contrast_temperature: 1
  contrast_depth: 1
  amplitude: 0.01

mesh:
  size: ["${params.width}", 1]
  cells: [64, 64]
  grading: 1                # how many times wider cells are in the middle than at the walls

flow:
  rayleigh: ${params.rayleigh}
  viscosity:                # exp(-ln(contrast_temperature) T + ln(contrast_depth) (1 - z))
    law: frank_kamenetskii
    contrast_temperature: ${params.contrast_temperature}
    contrast_depth: ${params.contrast_depth}
  walls:
    all: free_slip          # or no_slip, open, {velocity: [1, 0]}; also by name, such as top

heat:
  # Formulas may use x, z, depth and any number under params.
  initial: 1 - z + amplitude * cos(pi * x / width) * sin(pi * z)
  heating: 0                # internal heat source
  walls:                    # those not named insulate
    bottom: {temperature: 1}
    top: {temperature: 0}

time:
  mode: steady              # or transient, up to `end`
  end: 0.5
