# @package _global_
decoder:
  schedule: serial
  max_iter: 10
  legs: 600
  leg_iter: 18
  leg_method: min_sum # sum-product finds better first solutions, but leaves more shots unsolved
  solutions: 7
  trusted_iter: 4
  alpha_c: 1.0
stopping: {thrift: 0.1}
tuning: {max_shots: 60000, max_errors: 1000}
sharing: {iteration: 1.0, classes: 0.5, asymmetry: 0.0}
data: {batch_size: 32, hard_fraction: 0.25, rate_factors: [1.2]}
loss: {tolerance: 0.05, wrong_solutions: 3.0}
optimizer: {lr: 0.02}
search:
  steps: 120
  after: 100
  pool: 2000
  rate_factor: 1.1
  shots: 64
  population: 12
  period: 18
  contrasts: [prior, degree]
  legs: 10
validation: {max_shots: 100000, max_errors: 1000}
trainer: {steps: 500, legs: 1, epochs: 1}
