description: "Kaus, Muehlhaus and May (2010): an overturn under a free surface, in long steps"

mesh:                       # z is 0 at the surface
  origin: [-250 km, -500 km]
  size: [500 km, 520 km]
  cells: [50, 52]

flow:
  gravity: 9.81 m/s2
  walls: {bottom: no_slip}

materials:
  heavy: {density: 3300 kg/m3, viscosity: 1e21 Pa s}
  light: {density: 3200 kg/m3, viscosity: 1e20 Pa s}

surfaces:
  top: {free: true, material: heavy, level: 0}
  interface: {material: light, shape: cosine, level: -100 km, amplitude: 5 km, wavelength: 500 km}

time:
  mode: transient
  step: 50 kyr
  end: 3.55 Myr
