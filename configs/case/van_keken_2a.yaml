description: "van Keken et al. (2008), case 2a: a kinematic slab under a wedge in diffusion creep"

mesh:                       # 660 by 600 km, with z = 0 on top; cell faces follow the slab
  file: subduction_wedge.msh

adapt:                      # the file's cells of 25 km become 200 m on the fault, and 100 m at its end
  min_level: 1
  max_level: 8
  criteria:
    - {kind: formula, where: x < 150 km and depth < 150 km, level: 2}
    - {kind: formula, where: abs(x - depth) < 1 km and depth < 220 km, level: 4}
    - {kind: formula, where: "hypot(x - 56 km, depth - 54 km) < 8 km", level: 6}
    - {kind: formula, where: abs(x - depth) < 10 m and depth < 65 km, level: 7}
    - {kind: formula, where: "hypot(x - 50 km, depth - 50 km) < 500 m"}

flow:
  viscosity: 1 / (1e-26 + exp(-335e3 / (8.3145 * max(T, 273))) / 1.32043e9)
  walls: {all: {traction: [0, 0]}}
  prescribed:               # the slab, and then the plate over it, which wins on the fault
    - {region: depth > x, velocity: [5 cm/yr / sqrt(2), -5 cm/yr / sqrt(2)]}
    - {region: depth < 50 km and depth < x, velocity: [0, 0]}

heat:
  diffusivity: 7.272727e-7 m2/s     # 3 W/m/K over 3300 kg/m3 and 1250 J/kg/K
  initial: &geotherm 273 K + 1300 K * min(depth / 50 km, 1)
  walls:
    top: 273 K
    left: 273 K + 1300 K * erf(depth / (2 * sqrt(7.272727e-7 m2/s * 50 Myr)))
    right: *geotherm

measures:                   # in degrees Celsius, on the benchmark's grid of 6 km
  t_corner: {kind: point, of: T - 273 K, at: [60 km, -60 km]}
  t_slab:
    kind: grid_rms
    of: T - 273 K
    lower: [0, -210 km]
    upper: [210 km, 0]
    spacing: 6 km
    where: abs(x - depth) < 1 km
  t_wedge:
    kind: grid_rms
    of: T - 273 K
    lower: [54 km, -120 km]
    upper: [120 km, -54 km]
    spacing: 6 km
    where: x > depth - 1 km
