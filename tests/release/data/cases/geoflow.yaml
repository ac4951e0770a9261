description: "GeoFlow: silicone oil between two spheres, in a field that falls as radius^-5"

params:
  rayleigh: 3e4
  axial_rayleigh: 0         # for the same experiment on the ground
  rotation: 0               # the square root of the Taylor number

mesh:
  shape: shell
  radii: [1, 2]
  cells: [10, 7]

flow:
  rayleigh: ${params.rayleigh}
  gravity_power: -5
  axial_rayleigh: ${params.axial_rayleigh}
  inertia: 0.01547          # 1 / Prandtl, which is 64.64
  rotation: ${params.rotation}
  walls: {all: no_slip}

heat:
  initial: 2 / r - 1 + 0.1 * (harmonic(4, 0) + sqrt(5 / 7) * harmonic(4, 4)) * sin(pi * (r - 1))

time:
  mode: steady              # or transient, up to `end`
  end: 1
