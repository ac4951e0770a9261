description: "Zhong et al. (2008), case A1: four plumes in a spherical shell"

params:
  rayleigh: 7e3
  contrast_temperature: 1
  inner: 1.2222222222222222   # 11/9
  outer: 2.2222222222222222

mesh:
  shape: shell
  radii: ["${params.inner}", "${params.outer}"]
  cells: [10, 8]            # along each edge of the cubed sphere, radial
  grading: 2                # how many times thicker cells are in the middle than at the walls

flow:                       # gravity is radial, and both walls slip freely
  rayleigh: ${params.rayleigh}
  viscosity: contrast_temperature ^ (0.5 - T)

heat:
  # harmonic(l, m) goes with cos(m phi), and harmonic(l, -m) with sin(m phi).
  initial: >
    inner * (outer - r) / r
    + 0.01 * (harmonic(3, 2) + harmonic(3, -2)) * sin(pi * (r - inner))
  walls: {bottom: 1, top: 0}

time:
  mode: steady              # or transient, up to `end`
  end: 1.0
