# @package _global_
decoder:
  schedule: serial
  method: sum_product
  max_iter: 10
  legs: 60
  alpha_c: 1.0
sharing: {iteration: 0.5, classes: 0.5, asymmetry: 0.0}
data: {batch_size: 32, hard_fraction: 0.3, rate_factors: [1.2]}
loss: {observables: 1.0}
optimizer: {lr: 0.01, gradient_limit: 0.3}
trainer: {steps: 400, legs: 1, epochs: 2}
validation: {max_shots: 20000}
