# @package _global_
decoder:
  schedule: serial
  method: min_sum # chains of sum-product legs leave more shots unsolved
  max_iter: 10
  legs: 400
  leg_iter: 30
  solutions: 3
  alpha_c: 1.0
learn: {alpha_p: edge, memory: edge} # by iteration too, every leg would need a large table
sharing: {iteration: 0.5, classes: 0.5, asymmetry: 0.0}
data: {batch_size: 32, hard_fraction: 0.3, rate_factors: [1.2]}
optimizer: {lr: 0.01, gradient_limit: 0.3}
trainer: {steps: 300, legs: 2, epochs: 1}
validation: {max_shots: 20000}
