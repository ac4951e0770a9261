# The order of composition. gpugeo_model is the case or the user's file, over the defaults of the
# dataclasses; each group adds a preset on top, as in `solver=direct`.
defaults:
  - gpugeo_model
  - solver: null
  - device: null
  - output: null
  - _self_
