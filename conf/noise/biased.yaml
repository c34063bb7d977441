defaults:
  - depolarizing
  - _self_

bias: [1, 1, 20]
