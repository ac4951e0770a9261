# A beam bends, and springs back once its extra weight is gone. After Gerya (2010).
mesh: {size: [7.5 km, 5 km], cells: [30, 20]}
flow: {gravity: 10 m/s2, walls: {left: no_slip}}
materials:
  fluid: {density: 2800, viscosity: 1e18, shear_modulus: 1e11}
  beam: {region: {lower: [0, 2.5 km], upper: [4.5 km, 3 km]}, density: 2800 + 500 * (t < 50e3 yr), viscosity: 1e24, shear_modulus: 1e10}
particles: {paths: {tip: [4.4 km, 2.75 km]}}
time: {mode: transient, end: 200e3 yr, max_step: 1000 yr}
