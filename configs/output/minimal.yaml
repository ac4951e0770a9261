# The first and last fields, and no picture: for sweeps and timing.
every: null
picture: false
