# A light block lifts a plate. After Choi et al. (2013).
mesh: {size: [50 km, 18.75 km], cells: [40, 15]}
flow: {gravity: 9.81 m/s2, walls: {bottom: no_slip}}
materials:
  fluid: {density: 2700, viscosity: 1e17}
  plate: {region: z > 12.5 km, density: 2700, viscosity: 1e35, shear_modulus: 30 GPa}
  block: {region: {lower: [45 km, 7.5 km], upper: [50 km, 12.5 km]}, density: 1890, viscosity: 1e35, shear_modulus: 30 GPa}
surfaces:
  top: {free: true, level: 17.5 km}
time: {mode: transient, end: 1000 yr, max_step: 5 yr}
