# @package _global_
# Normalization and offset on the [[256,32]] code, beside the learned decoders.
defaults:
  - override /code: bicycle256

baselines: []
error_rates: [0.05, 0.03, 0.02, 0.012, 0.008, 0.005, 0.003]
max_shots: 10000000
stop_below: 3.0e-5
decoder: {max_iter: 100}
decoders:
  - {label: plain, schedule: [parallel, serial]}
  - {schedule: [parallel, serial], alpha_c: [1.2, 1.5, 2.0]}
  - {schedule: [parallel, serial], alpha_v: [1.2, 1.5, 2.0]}
  - {schedule: [parallel, serial], beta: [0.25, 0.5, 1.0]}
  - {label: learned parallel (cap 12), pretrained: bicycle256-parallel-12}
  - {label: learned serial (cap 32), pretrained: bicycle256-serial-32}
figures:
  - name: alpha_c
    select: plain|alpha_c|learned
    rows: [parallel, serial]
    panels: [error_rate, iterations]
  - name: alpha_v
    select: plain|alpha_v|learned
    rows: [parallel, serial]
    panels: [error_rate, iterations]
  - name: beta
    select: plain|beta|learned
    rows: [parallel, serial]
    panels: [error_rate, iterations]
