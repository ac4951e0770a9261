description: "Crameri et al. (2012), case 1: a wave of topography relaxes on a stiff lid"

params:
  amplitude: 7000 m
  lid_viscosity: 1e23 Pa s

mesh:                       # the box reaches above the surface
  size: [2800 km, 750 km]
  cells: [56, 60]

flow:
  gravity: 10 m/s2
  walls: {bottom: no_slip}

materials:
  lid: {density: 3300 kg/m3, viscosity: "${params.lid_viscosity}"}
  mantle: {density: 3300 kg/m3, viscosity: 1e21 Pa s}

surfaces:
  top:
    free: true
    material: lid
    shape: cosine
    level: 700 km
    amplitude: ${params.amplitude}
    wavelength: 2800 km
  base: {material: mantle, level: 600 km}

time:
  mode: transient
  end: 30 kyr
