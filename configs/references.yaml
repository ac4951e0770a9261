# Published values, read only by `gpugeo verify` and the tests.
# A value is a number, the span [lowest, highest] of several codes, or another diagnostic's name.
# `percent` is how far outside it a result may lie. "NAME at TIME" and "NAME when OTHER reaches
# VALUE" read a run's history, and `variants` are further runs of a case, with overrides and values
# of their own.

blankenbach_1a:
  source: Blankenbach et al. (1989), taken second-hand from public codes' repositories
  percent: 0.01
  percent_for: {q1: 0.5, q2: 0.5}
  values: {nu_top: 4.884409, vrms: 42.864947, q1: 8.0594, q2: 0.5888}

blankenbach_1b:
  source: Blankenbach et al. (1989), taken second-hand from public codes' repositories
  percent: 0.01
  percent_for: {q1: 0.5, q2: 0.5}
  values: {nu_top: 10.534095, vrms: 193.21454, q1: 19.0794, q2: 0.7228}

blankenbach_1c:
  source: Blankenbach et al. (1989), taken second-hand from public codes' repositories
  percent: 0.1
  percent_for: {q1: 0.5, q2: 0.5}
  values: {nu_top: 21.972465, vrms: 833.98977, q1: 45.9643, q2: 0.8772}

blankenbach_2a:
  source: Blankenbach et al. (1989), taken second-hand from public codes' repositories
  percent: 0.1
  percent_for: {q1: 0.5, q2: 0.5}
  values: {nu_top: 10.066, vrms: 480.4334, q1: 17.5314, q2: 1.0085}

tosi_1:
  source: Tosi et al. (2015), Table 2, the span of the ten codes other than MC3D
  percent: 0
  nu_balance_percent: 0.02
  values:
    t_mean: [0.7758, 0.7768]
    nu_top: [3.4091, 3.5889]
    nu_bottom: [3.313, 3.4259]
    vrms: [248.9252, 252.0906]
    vrms_surface: [1.8298, 1.8999]
    vmax_surface: [2.5516, 2.6477]
    work: [2.369, 2.4583]
    dissipation: [2.392, 2.4333]
    energy_imbalance_percent: [0, 1.78]

tosi_2:
  source: Tosi et al. (2015), Table 2, the span of the ten codes other than MC3D
  percent: 0
  nu_balance_percent: 0.02
  values:
    t_mean: [0.6027, 0.6071]
    nu_top: [8.5115, 8.74753]
    nu_bottom: [8.399, 8.6489]
    vrms: [140.1871, 143.8518]
    vrms_surface: [102.85, 105.1767]
    vmax_surface: [119.412, 122.9754]
    work: [7.5199, 7.64]
    dissipation: [7.469, 7.6422]
    energy_imbalance_percent: [0, 0.68]

tosi_3:
  source: Tosi et al. (2015), Table 2, the span of the ten codes other than MC3D
  percent: 0
  nu_balance_percent: 0.02
  values:
    t_mean: [0.7241, 0.7286]
    nu_top: [3.0253, 3.0918]
    nu_bottom: [2.9628, 3.041]
    vrms: [99.8701, 100.9467]
    vrms_surface: [2.0374, 2.0916]
    vmax_surface: [2.8458, 2.9207]
    work: [2.0028, 2.04]
    dissipation: [2.0164, 2.037]
    energy_imbalance_percent: [0, 1.23]

tosi_4:
  source: Tosi et al. (2015), Table 2, the span of the ten codes other than MC3D
  percent: 0
  nu_balance_percent: 0.02
  values:
    t_mean: [0.527304, 0.5289]
    nu_top: [6.5572, 6.68224]
    nu_bottom: [6.5243, 6.66899]
    vrms: [78.6652, 79.6202]
    vrms_surface: [74.1719, 75.4814]
    vmax_surface: [87.6118, 89.294]
    work: [5.5903, 5.6512]
    dissipation: [5.5434, 5.6463]
    energy_imbalance_percent: [0, 0.84]

tosi_5a:
  source: Tosi et al. (2015), Table 2, the span of the ten codes other than MC3D
  percent: 0.5
  values:
    period: [0.076, 0.0792]
    t_mean_min: [0.6491, 0.6543]
    t_mean_max: [0.6671, 0.6722]
    nu_top_min: [2.6787, 2.695]
    nu_top_max: [7.2792, 7.4314]
    vrms_min: [41.2488, 41.9813]
    vrms_max: [98.004, 100.538]
    dissipation_min: [1.3307, 1.3629]
    dissipation_max: [9.14, 9.54]

busse_1a:
  source: Busse et al. (1994), taken second-hand from public codes' repositories
  percent: 0.2
  values: {nu_top: 3.5374, vrms: 40.999}

solcx:
  source: the exact solution (Zhong 1996), evaluated from its 4 x 4 ODE
  percent: 0.01
  values: {vrms: 1.2618886e-3}

solkz:
  source: the exact solution (Zhong 1996), evaluated from its 4 x 4 ODE
  percent: 0.01
  values: {vrms: 2.5214204e-5}

sinkers:
  source: none, as the paper reports only iteration counts; work must equal dissipation
  percent: 0.01
  values: {work: dissipation}

blankenbach_adaptive:
  source: Blankenbach et al. (1989), taken second-hand from public codes' repositories
  percent: 0.05
  values: {nu_top: 21.972465, vrms: 833.98977}

blankenbach_remeshed:
  source: Blankenbach et al. (1989), taken second-hand from public codes' repositories
  percent: 0.2
  values: {nu_top: 21.972465, vrms: 833.98977}

annulus:
  source: Davies et al. (2022), taken second-hand from ASPECT's manual
  percent: 0.5
  values: {t_mean: 0.382, nu_top: 4.70, vrms: 46.244}

shell_a1:
  source: Zhong et al. (2008), as recomputed by Euen et al. (2023); taken second-hand
  percent: 1
  values: {t_mean: 0.2156, nu_top: 3.497}

van_keken_rt:
  source: van Keken et al. (1997), case 1, taken second-hand from public codes' repositories
  percent: 1
  percent_for: {time at first peak: 2, entrainment at 500: 2, unscaled volume_light: 0.5}
  values:
    vrms at 0: 1.853e-4
    vrms at first peak: 0.003092
    time at first peak: 209
    entrainment at 500: 0.557
    unscaled volume_light: volume_light at 0
  variants: [{overrides: [composition=field]}]

van_keken_entrainment:
  source: van Keken et al. (1997), the span of particle and marker-chain codes; taken second-hand
  percent: 0
  percent_for: {vrms at 0: 0.5, time at first peak: 2, unscaled volume_dense: 0.5}
  values:
    vrms at 0: 385.4
    vrms at first peak: [542, 548]
    time at first peak: 0.00427
    entrainment at 0.01: [0.011, 0.022]
    entrainment at 0.02: [0.063, 0.104]
    unscaled volume_dense: volume_dense at 0

punch:
  source: Prandtl's solution, 1 + pi and 1 / sqrt(2); the load is 2 + pi over a width of 1 / 9
  percent: 3
  values: {punch_pressure: 4.141593, block_speed: 0.7071068, force_top_z: -0.5712881}

brick:
  source: Kaus (2010), between the angles of Roscoe and Coulomb; taken second-hand
  percent: 0
  values: {band_dip: [45, 60]}
  variants: [{overrides: [params.sense=-1], values: {band_dip: [30, 45]}}]

spiegelman:
  source: none, as Spiegelman et al. (2016) report convergence histories; these are our own aims
  percent: 0
  values: {nonlinear_iterations: [1, 40], nonlinear_residual: [0, 1e-8]}

slab_detachment:
  source: Schmalholz (2011), at 0.2, 0.4 and 0.6 of 22.55 Myr; taken second-hand
  percent: 5
  percent_for: {unscaled volume_slab: 0.5}
  values:
    neck_width at 4.51 Myr: 0.915
    neck_width at 9.02 Myr: 0.802
    neck_width at 13.53 Myr: 0.627
    unscaled volume_slab: volume_slab at 0

crameri_1:
  source: Crameri et al. (2012), one e-folding at 2.139e-12 a second; taken second-hand
  percent: 1
  # That rate is for small waves. At 7 km a crest is slower than a trough.
  values: {topography_range at 14.815 kyr: 5150.3}
  variants: [{overrides: [params.amplitude=7], values: {topography_max at 14.815 kyr: 2.5752}}]

crameri_2:
  source: Crameri et al. (2012), taken second-hand from public codes' repositories
  percent: 1
  values: {topography_max at 3 Myr: 397}

crameri_2_sticky_air:
  source: Crameri et al. (2012), whose value is that of a true free surface; taken second-hand
  percent: 15
  values: {path_summit_z at 3 Myr: 397}

flexure:
  source: the exact solution for an incompressible plate on an inviscid fluid, computed
  percent: 1
  values: {topography_max: 0.41897}
  variants:
    - {overrides: [params.half_wave=25 km], values: {topography_max: 0.91568}}
    - {overrides: [params.half_wave=100 km], values: {topography_max: 0.04374}}

schmeling:
  source: >-
    Schmeling et al. (2008), case 1, the span of I2VIS from harmonic to arithmetic averaging, in
    seconds; taken second-hand. The limit on the steps is our own aim.
  percent: 0
  values:
    time when tip_depth reaches 300 km: [7.037e14, 1.0098e15]
    time when tip_depth reaches 400 km: [9.089e14, 1.3601e15]
    time when tip_depth reaches 500 km: [1.0382e15, 1.6315e15]
    time when tip_depth reaches 600 km: [1.1739e15, 1.9219e15]
    step when tip_depth reaches 600 km: [1, 599]

schmeling_free_surface:
  source: as for schmeling. No air lubricates the plate here, so that it is slower to set off.
  percent: 0
  values:
    time when tip_depth reaches 600 km: [1.1739e15, 1.9219e15]
    step when tip_depth reaches 600 km: [1, 599]

drunken_sailor:
  source: Kaus, Muehlhaus and May (2010), taken second-hand from public codes' repositories
  percent: 2
  values: {height_min_interface at 2.09 Myr: -123.9e3, height_min_interface at 3.55 Myr: -175.3e3}

rift_3d:
  source: none; our own aim, that a graben forms between raised shoulders
  percent: 0
  values: {topography_min: [-5000, -500], topography_max: [300, 3000]}

king_eba:
  source: King et al. (2010), taken second-hand from public codes' repositories
  percent: 0.5
  values: {nu_top: 4.095, vrms: 38.455}
  variants: [{overrides: [params.dissipation=1], values: {nu_top: 2.194, vrms: 24.220}}]

king_tala:
  source: King et al. (2010), taken second-hand from public codes' repositories
  percent: 0.5
  values: {nu_top: 4.4246, vrms: 40.047}
  variants: [{overrides: [params.dissipation=0.5], values: {nu_top: 3.8619, vrms: 36.311}}]

king_ala:
  source: King et al. (2010), taken second-hand from public codes' repositories
  percent: 0.5
  percent_for: {work: 0.1}
  values: {nu_top: 3.8222, vrms: 35.939, work: dissipation}
  variants:
    - overrides: [params.rayleigh=1e5, params.dissipation=0.25]
      values: {nu_top: 9.2415, vrms: 178.075, work: dissipation}

cavity:
  source: Botella and Peyret (1998), taken second-hand
  percent: 0.5
  values: {u_min: -0.21404, w_max: 0.17957, w_min: -0.25380}
  variants:
    - overrides: [params.reynolds=1000]
      values: {u_min: -0.38857, w_max: 0.37694, w_min: -0.52708}

heated_cavity:
  source: de Vahl Davis (1983), taken second-hand, and at 1e6 recalled
  percent: 0.5
  values: {nu_left: 2.243}
  variants:
    - {overrides: [params.rayleigh=1e3], values: {nu_left: 1.118}}
    - {overrides: [params.rayleigh=1e6], values: {nu_left: 8.800}}

geoflow:
  source: none; our own aims, that it convects, and that heat and energy balance
  percent: 0
  percent_for: {work: 0.1}
  nu_balance_percent: 0.5
  values: {nu_top: [1.1, 3], work: dissipation}

van_keken_1c:
  source: van Keken et al. (2008), the code UM; taken second-hand from public codes' repositories
  percent: 0.386            # each of these is 1.5 K
  percent_for: {t_slab: 0.298, t_wedge: 0.175}
  values: {t_corner: 387.84, t_slab: 503.13, t_wedge: 852.92}

van_keken_2a:
  source: van Keken et al. (2008), the code UM; taken second-hand from public codes' repositories
  percent: 0.258            # each of these is 1.5 K
  percent_for: {t_slab: 0.247, t_wedge: 0.149}
  values: {t_corner: 580.66, t_slab: 607.11, t_wedge: 1003.2}

van_keken_2b:
  source: van Keken et al. (2008), the code UM; taken second-hand from public codes' repositories
  percent: 0.257            # each of these is 1.5 K
  percent_for: {t_slab: 0.247, t_wedge: 0.149}
  values: {t_corner: 583.36, t_slab: 605.11, t_wedge: 1000.01}
