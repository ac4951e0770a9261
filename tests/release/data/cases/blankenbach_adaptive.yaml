description: "Blankenbach et al. (1989), case 1c, on a quadtree"

params:
  rayleigh: 1e6
  width: 1
  contrast_temperature: 1
  contrast_depth: 1
  amplitude: 0.01

mesh:
  size: ["${params.width}", 1]
  cells: [8, 8]             # the first mesh

adapt:
  criteria: [jump]          # of the temperature; curvature is the indicator of Davies et al.
  max_cells: 4000           # spent where the error is largest
  max_level: 6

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
