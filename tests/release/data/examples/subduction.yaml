description: A dense plate, lubricated by a weak crust, sinks through the upper mantle

mesh:
  size: [2400 km, 660 km]
  cells: [44, 12]

adapt: {criteria: [interface], max_level: 2, every: 2}

flow:
  gravity: 9.81 m/s2
  viscosity: {minimum: 1e19 Pa s}
  walls: {bottom: no_slip}

materials:
  mantle: {density: 3200 kg/m3, viscosity: 2e20 Pa s}
  plate:
    region:                 # 90 km thick, with its tip already bent down
      polygon: [[700 km, 660 km], [2200 km, 660 km], [2200 km, 570 km], [740 km, 570 km],
                [600 km, 430 km], [535 km, 495 km]]
    density: 3280 kg/m3
    viscosity: 4e22 Pa s
    plasticity: {cohesion: 200 MPa}
  crust:
    region: depth < 30 km and 680 km < x < 2200 km
    density: 3280 kg/m3
    viscosity: 1e20 Pa s

measures:
  tip_depth: {kind: max, of: depth * (plate > 0.5), unit: m}

solver: {nonlinear_tolerance: 1e-3}
time: {mode: transient, end: 3 Myr}
output: {interval: 0.5 Myr}
