# @package _global_
decoder:
  schedule: serial
  max_iter: 10
  legs: 750
  leg_iter: 24
  leg_method: min_sum # sum-product finds better first solutions, but leaves more shots unsolved
  solutions: 8
  trusted_iter: 4
  memory_range: [-0.26, 0.66]
  beta: -0.2
  inhibition: 0.95
stopping: {thrift: 0.03}
tuning: {max_shots: 60000, max_errors: 1000}
sharing: {iteration: 1.0, classes: 0.5, asymmetry: 0.0}
data: {batch_size: 32, hard_fraction: 0.25, rate_factors: [1.2]}
loss: {tolerance: 0.05, wrong_solutions: 3.0}
optimizer: {lr: 0.02}
validation: {max_shots: 100000, max_errors: 1000}
trainer: {steps: 400, legs: 1, epochs: 1}
