description: "Kaus (2010): shear bands from a weak seed in a frictional brick"

params:
  sense: 1                  # 1 extends, -1 compresses

mesh:
  size: [40 km, 10 km]
  cells: [200, 50]

flow:
  gravity: 10 m/s2
  viscosity: {minimum: 1e20 Pa s}
  walls:                    # a strain rate of 2e-15 a second
    left: {velocity: [-sense * 4e-11 m/s, null]}
    right: {velocity: [sense * 4e-11 m/s, null]}
    top: {traction: [0, 0]}

materials:
  crust:
    density: 2700 kg/m3
    viscosity: 1e25 Pa s
    plasticity: {cohesion: 40 MPa, friction: 30}
  seed:
    region: {lower: [19.6 km, 0], upper: [20.4 km, 400 m]}
    density: 2700 kg/m3
    viscosity: 1e20 Pa s

measures:
  band_dip:
    kind: dip
    of: strain_rate^4 * (x > 20 km) * (hypot(x - 20 km, z) > 1.5 km) * (hypot(x - 20 km, z) < 7 km)
    unit: degrees
