defaults:
  - bp4
  - _self_

algorithm: bp2
