adapt: null
device: cpu
flow:
  rayleigh: 10000.0
heat:
  initial: 1 - z + 0.1 * sin(pi * z) * exp(-9 * (x - 0.23)^2 + z)
mesh:
  cells:
  - 4
  - 3
output:
  picture: false
threads: 1
time:
  max_steps: 3
  mode: transient
