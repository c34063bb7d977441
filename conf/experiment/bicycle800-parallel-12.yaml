# @package _global_
defaults:
  - override /code: bicycle800

noise: {error_rate: 0.016}
decoder: {schedule: parallel, max_iter: 12, alpha_c: 1.5}
sharing: {iteration: 1.0, classes: 0.3, asymmetry: 0.05}
data: {batch_size: 32, hard_fraction: 0.08, rate_factors: [1.15]}
loss: {tolerance: 0.05}
optimizer: {lr: 0.04, gradient_limit: 3.0}
validation: {max_shots: 150000}
trainer: {steps: 1500, epochs: 2}
