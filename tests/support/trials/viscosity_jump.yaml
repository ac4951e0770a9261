# A jump in viscosity at 660 km. Propagator matrices give a vrms of 6.60477e-10 m/s.
params: {D: 2890 km, l: 2}
mesh: {shape: shell, radii: [3480 km, 6370 km], cells: [8, 8]}
flow:
  rayleigh: 1.0 N/m3/K
  viscosity: 1e21 Pa s * (30 if depth > 660 km else 1)
heat:
  diffusivity: 1e-6 m2/s
  initial: 1600 K + 100 K * harmonic(l, 0) * sin(pi * depth / D)
  walls: {bottom: 1600 K, top: 1600 K}
time: {mode: transient, end: 0}
