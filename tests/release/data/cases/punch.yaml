description: "Prandtl's punch on a rigid-plastic half-space, after Thieulot et al. (2008)"

mesh:
  size: [1, 0.5]
  cells: [18, 9]

adapt:                      # follows the slip lines
  criteria: [{kind: strain_rate, ratio: 0.003}]
  max_level: 5

flow:
  viscosity: {value: 1e3, minimum: 1e-3}
  walls:
    bottom: no_slip
    top: [{traction: [0, 0]}, {where: "abs(x - 0.5) < 1 / 18", velocity: [0, -1]}]

materials:
  metal:
    plasticity: {criterion: von_mises, cohesion: 1}

measures:
  punch_pressure: {kind: point, of: pressure, at: [0.5, 0.45]}    # at the tip of the rigid wedge
  block_speed: {kind: point, of: speed, at: [0.61, 0.48]}
