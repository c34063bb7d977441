# @package _global_
# BP2 and BP4 under both schedules, beside bounded-distance decoding.
defaults:
  - override /code: hgp129

baselines: []
error_rates: [0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001]
max_shots: 10000000
decoder: {max_iter: 100}
decoders:
  - {algorithm: [bp4, bp2], schedule: [parallel, serial]}
figures:
  - {name: hgp129, bounded_distance: [3, 5]}
