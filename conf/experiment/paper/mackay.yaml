# @package _global_
# A [13298,3296] code under both schedules and eight caps. The table has the mean iterations.
defaults:
  - override /code: mackay

baselines: []
error_rates: [0.165, 0.16, 0.155, 0.15, 0.145, 0.14, 0.135, 0.13, 0.125, 0.12, 0.115, 0.11, 0.105, 0.1]
max_shots: 1000000
stop_below: 1.0e-4
min_rate: 1.0e-4
decoders:
  - {schedule: [parallel, serial], max_iter: [10, 15, 20, 25, 30, 40, 50, 100]}
figures:
  - {name: mackay, rows: [parallel, serial], panels: [error_rate, iterations]}
