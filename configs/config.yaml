# The groups, each of which lays a preset over a model, as in `solver=direct`.
defaults:
  - solver: null
  - device: null
  - output: null
  - _self_
