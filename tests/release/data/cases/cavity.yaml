description: "Botella and Peyret (1998): a lid drives a fluid with inertia round a square"

params:
  reynolds: 100

mesh:
  cells: [40, 40]
  grading: 3

flow:
  inertia: ${params.reynolds}
  walls: {all: no_slip, top: {velocity: [1, 0]}}

measures:                   # on the two centre lines
  u_min: {kind: line_min, of: velocity_x, lower: [0.5, 0], upper: [0.5, 1]}
  w_max: {kind: line_max, of: velocity_z, lower: [0, 0.5], upper: [1, 0.5]}
  w_min: {kind: line_min, of: velocity_z, lower: [0, 0.5], upper: [1, 0.5]}

solver:
  nonlinear_tolerance: 1e-6
