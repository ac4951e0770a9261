description: "Blankenbach et al. (1989), case 1c, remeshed as in Davies et al. (2007)"

params:
  rayleigh: 1e6
  width: 1
  contrast_temperature: 1
  contrast_depth: 1
  amplitude: 0.01

mesh:
  size: ["${params.width}", 1]
  cells: [20, 20]           # the first mesh

adapt:
  method: remesh            # needs the extra: pip install ".[remesh]"
  criteria: [curvature]     # of the temperature
  max_cells: 4000
  min_size: 0.0025          # the paper's limits
  max_size: 0.05
  max_stretch: 5
  cycles: 4

flow:
  rayleigh: ${params.rayleigh}
  viscosity:
    law: frank_kamenetskii
    contrast_temperature: ${params.contrast_temperature}
    contrast_depth: ${params.contrast_depth}

heat:
  initial: 1 - z + amplitude * cos(pi * x / width) * sin(pi * z)

time:
  mode: steady              # or transient, up to `end`
  end: 0.2
