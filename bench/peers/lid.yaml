description: "The first flow of tosi_1, a stagnant lid, as fenicsx_lid.py solves it"

mesh:
  cells: [512, 512]

flow:
  viscosity: 1e5^(z - 1 - 0.01 * cos(pi * x) * sin(pi * z))
  force: [0, "100 * 0.01 * cos(pi * x) * sin(pi * z)"]
  walls:
    all: free_slip
