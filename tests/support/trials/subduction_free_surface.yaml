# Case 1 of Schmeling et al. (2008) under a free surface, on a coarse mesh.
mesh: {size: [3000 km, 750 km], cells: [60, 15]}
flow: {gravity: 9.81 m/s2}
materials:
  mantle: {density: 3200, viscosity: 1e21}
  slab:
    region:
      - {lower: [1000 km, 600 km], upper: [3000 km, 750 km]}
      - {lower: [1000 km, 500 km], upper: [1100 km, 700 km]}
    density: 3300
    viscosity: 1e23
surfaces:
  top: {free: true, level: 700 km}
particles: {paths: {tip: [1001 km, 501 km]}}
time: {mode: transient, end: 60 Myr}
