description: "An elastic plate on a fluid bears a wave of topography, as the exact solution has it"

params:
  half_wave: 50 km          # the plate is 5 km thick

mesh:                       # the box reaches above the surface
  size: ["${params.half_wave}", 21 km]
  cells: [20, 21]

flow:
  gravity: 9.81 m/s2

materials:
  fluid: {density: 2700 kg/m3, viscosity: 1e17 Pa s}
  plate:
    region: z > 15 km
    density: 2700 kg/m3
    viscosity: 1e35 Pa s
    shear_modulus: 30 GPa

surfaces:                   # the relief is small, since the solution is linear
  top: {free: true, level: 20 km, relief: 1 m * cos(pi * x / half_wave)}

time:
  mode: transient
  step: 200 yr
  end: 4000 yr            # by when the fluid has come to rest
