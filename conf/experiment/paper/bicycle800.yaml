# @package _global_
# Normalization and the error floor of the [[800,400]] code, beside the learned decoders.
defaults:
  - override /code: bicycle800

baselines: []
error_rates: [0.022, 0.016, 0.012, 0.009, 0.006, 0.004]
max_shots: 1000000
stop_below: 5.0e-5
decoder: {max_iter: 100}
decoders:
  - {label: plain, schedule: [parallel, serial]}
  - {schedule: [parallel, serial], alpha_c: [1.2, 1.5, 2.0]}
  - {schedule: [parallel, serial], alpha_v: [1.2, 1.5, 2.0]}
  - {label: learned parallel (cap 12), pretrained: bicycle800-parallel-12}
  - {label: learned serial (cap 32), pretrained: bicycle800-serial-32}
figures:
  - name: alpha_c
    select: plain|alpha_c|learned
    rows: [parallel, serial]
    panels: [error_rate, iterations]
  - name: alpha_v
    select: plain|alpha_v|learned
    rows: [parallel, serial]
    panels: [error_rate, iterations]
