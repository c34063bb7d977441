# @package _global_
# BP2 beside BP4 on the [[256,32]] code, with and without alpha_v.
defaults:
  - override /code: bicycle256

baselines: []
error_rates: [0.05, 0.03, 0.02, 0.012, 0.008, 0.005, 0.003]
max_shots: 10000000
stop_below: 3.0e-5
decoder: {max_iter: 100}
decoders:
  - {algorithm: [bp4, bp2], schedule: [parallel, serial]}
  - {algorithm: [bp4, bp2], schedule: [parallel, serial], alpha_v: 1.5}
figures:
  - {name: bp2_vs_bp4, rows: [parallel, serial]}
