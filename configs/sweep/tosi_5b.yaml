# Tosi et al. (2015), case 5b: from a mobile lid, through a periodic one, to a stagnant one.
# A shipped sweep is the words that follow `gpugeo run -m`; those that you add come after them.
- case=tosi_5a
- name=tosi_5b
- params.yield_stress=range(3,5.05,0.1)
- mesh.cells=[32,32]
- time.tolerance=1e-2
- time.end=1.5
- output=minimal
