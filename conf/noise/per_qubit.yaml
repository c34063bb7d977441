defaults:
  - depolarizing
  - _self_

qubit_rates: ???
