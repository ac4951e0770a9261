"""Inputs in the older codes' formats, written from their manuals."""

from pathlib import Path

import gpugeo

BLANKENBACH = """
; ----- Convection in a square -----
GridFile\t=\tCREATE
BOX/Layers = 16
BOX/AspectRatio = 1
BOX/Dimensions = 2
CaseID = square
MaxTime = 1
InitialDT = 1e-5
MaxDT = 1e-2
TSType = COURANT
TSFactor = 0.2     ; five cells a step
SnapshotIter = 10000000000000000000000
OutputIter = 10000000000000000000000
OutputType = TPv
MCInit = Box/Init, InitTempLinear, InitSphHarmonics
MCEnergy = Boussinesq
MCBody = Boussinesq
MCPreTS =
MCPostTS = SteadyState
SteadyState/Threshold = 1e-3
InitialModeL = 1
InitialAmp = 0.1
BCTopVisc = 0
Ra = 1e4
MMSolver = BICGSL
BICGSL/ell = 4
StokesSphere/Radius = 0.1
"""
CAVITY = """
GridFile = CREATE
BOX/Layers = 24
MCInit = Box/Init, CavityFlow/Init
MCPostTS = SteadyState
SteadyState/Threshold = 1e-3
PrInverted = 100
MaxTime = 0
TSType = FIX
TSFactor = 0.25
InitialDT = 0.01
"""
KEKEN = """
GridFile = CREATE
BOX/Layers = 30
BOX/AspectRatio = 0.9142
MCInit = Box/Init, Particles/Init, Keken/Init
MCBody = Keken
MCRheology = Keken
MCPostTS = Particles
Particles/Density = 36
Keken/RaC = 1
Keken/Viscosity = 1
BCBottomVisc = inf
BCTopVisc = inf
MaxTime = 240
MaxDT = 100
TSType = COURANT
TSFactor = 2
"""
LAYERS = """
! A stiff layer over a soft one
Prose needs no mark, and the strength below is
   strength = cohesion + pressure * slope
      length_scale = 100.d0 ! km
      velocity_scale = 10
      density_scale = 3.0d3
      tempscale = 1000
      nstep = 2
      dt = 100 ka
      nstep_spinup = 1
      dt_spinup = 20 ka
      leveluniform_oct = 3
      levelmax_oct = 3
      vex = .5d0
      bctype = basic
      ux1 = 0.5
      fixwx0 = F
      fixwx1 = F
      fixuy0 = F
      fixwy0 = F
      fixuy1 = F
      fixwy1 = F
      fixuz0 = F
      nmat = 3
      material0 = 0
      materials_on_cloud = T
      density1 = 2700 kg/m3
      viscosity1 = 1.d22 Pas   # a comment
      plasticity_type1 = DPII
      plasticity_1st_param1 = 15.d0
      plasticity_2nd_param1 = 20 MPa
      plasticity_3rd_param1 = 0.5
      plasticity_4th_param1 = 1.5
      plasticity_5th_param1 = 5
      density2 = 1.1
      viscosity2 = 1.d-3
      copyof3 = 1
      ini_strain3 = 2
      ns = 2
      surface_type_1 = 1
      surface_param_01_1 = 40 km
      material1 = 1
      surface_type_2 = 1
      surface_param_01_2 = 0.2
      material2 = 2
      ncloudmat = 1
      cloudmat_type1 = 1
      cloudmat_mat1 = 3
      cloudmat1_param1 = 0.5
      cloudmat1_param2 = 0.75
      cloudmat1_param3 = 0
      cloudmat1_param4 = 1
      cloudmat1_param5 = 25 km
      cloudmat1_param6 = 1
      nboxes = 0
      box1level = 9
OFF   erosion = T
      penalty = 1.d8
"""
SLIDES = """
nstep=1
dt=-1.d0
courant=.5d0
leveluniform_oct=3
levelmax_oct=4
refine_criterion=0
nmat=2
material0=1
density1=1.d0
viscosity1=1.d0
plasticity_type1=DPII
plasticity_1st_param1=30.d0
plasticity_2nd_param1=100.d0
density2=0.5d0
viscosity2=2.d0
expon2=3.d0
ns=1
levelt1=5
surface_type_1=3
surface_param_01_1=0.3
surface_param_02_1=0.5
surface_param_03_1=0.5
surface_param_04_1=0.25
material1=2
stretch=1.5
criterion=1
ierosion=0
zerosion=.81d0
"""


def written(text, *lines, name="model.ini"):
    Path(name).write_text("\n".join([text, *lines, ""]))
    return name


def from_ini(*lines, text=BLANKENBACH):
    return gpugeo.load(written(text, *lines))


def from_douar(*lines, text=LAYERS):
    """Each line replaces that of its key."""
    keys = {line.partition("=")[0].strip() for line in lines}
    kept = [line for line in text.split("\n") if line.partition("=")[0].strip() not in keys]
    return gpugeo.load(written("\n".join(kept), *lines, name="input.txt"))
