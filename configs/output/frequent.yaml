# Fields often enough for an animation.
every: 5
