# Published flow laws, in the units and the convention of their sources. `uniaxial` relates the
# axial strain rate to the differential stress. The values were taken second-hand.

dry_olivine:
  source: Hirth and Kohlstedt (2003), dislocation creep; they allow V from 13 to 27 cm3/mol
  convention: uniaxial
  exponent: 3.5
  prefactor: 1.1e5 MPa^-3.5/s
  activation_energy: 530 kJ/mol
  activation_volume: 18 cm3/mol

dry_olivine_diffusion:
  source: Hirth and Kohlstedt (2003); they allow V from 2 to 10 cm3/mol
  convention: uniaxial
  grain_exponent: 3
  prefactor: 1.5e9 um^3/MPa/s
  activation_energy: 375 kJ/mol
  activation_volume: 4 cm3/mol

wet_olivine:
  source: Hirth and Kohlstedt (2003), dislocation creep at 1000 H per million Si, so 90 x 1000^1.2
  convention: uniaxial
  exponent: 3.5
  prefactor: 3.583e5 MPa^-3.5/s
  activation_energy: 480 kJ/mol
  activation_volume: 11 cm3/mol

wet_olivine_diffusion:
  source: Hirth and Kohlstedt (2003), at 1000 H per million Si, so 1e6 x 1000
  convention: uniaxial
  grain_exponent: 3
  prefactor: 1e9 um^3/MPa/s
  activation_energy: 335 kJ/mol
  activation_volume: 4 cm3/mol

wet_quartzite:
  source: Gleason and Tullis (1995), without melt
  convention: uniaxial
  exponent: 4
  prefactor: 1.1e-4 MPa^-4/s
  activation_energy: 223 kJ/mol

wet_anorthite:
  source: Rybacki and Dresen (2000), dislocation creep
  convention: uniaxial
  exponent: 3
  prefactor: 398.1 MPa^-3/s
  activation_energy: 356 kJ/mol

dry_diabase:
  source: Mackwell, Zimmerman and Kohlstedt (1998), Maryland diabase
  convention: uniaxial
  exponent: 4.7
  prefactor: 8 MPa^-4.7/s
  activation_energy: 485 kJ/mol
