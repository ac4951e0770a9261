description: "Tosi et al. (2015), case 4: mobile lid, stiffer with depth"

params:                     # change one with, say, params.rayleigh=50
  rayleigh: 100             # at the viscosity of the surface
  contrast_temperature: 1e5
  contrast_depth: 10
  yield_stress: 1           # null: no yielding

mesh:
  size: [1, 1]
  cells: [64, 64]
  grading: 1                # how many times wider cells are in the middle than at the walls

flow:
  rayleigh: ${params.rayleigh}
  viscosity:
    # linear  = exp(-ln(contrast_temperature) T + ln(contrast_depth) (1 - z))
    # plastic = plastic_viscosity + yield_stress / sqrt(e:e)
    # With a yield stress the viscosity is 2 / (1/linear + 1/plastic); without, it is linear.
    law: viscoplastic
    contrast_temperature: ${params.contrast_temperature}
    contrast_depth: ${params.contrast_depth}
    yield_stress: ${params.yield_stress}
    plastic_viscosity: 1e-3
  walls:
    all: free_slip          # or no_slip, open, {velocity: [1, 0]}; also by name, such as top

heat:
  # Formulas may use x, z, depth and any number under params.
  initial: 1 - z + 0.01 * cos(pi * x) * sin(pi * z)
  heating: 0                # internal heat source
  walls:                    # those not named insulate
    bottom: {temperature: 1}
    top: {temperature: 0}

time:
  mode: steady              # or transient, up to `end`
  end: 1.0
