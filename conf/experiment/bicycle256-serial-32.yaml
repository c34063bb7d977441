# @package _global_
defaults:
  - override /code: bicycle256

noise: {error_rate: 0.03}
decoder: {schedule: serial, max_iter: 32, alpha_c: 1.5}
sharing: {iteration: 0.5, classes: 0.3, asymmetry: 0.0, jitter: 0.2}
data: {batch_size: 64, hard_fraction: 0.02, rate_factors: [1.15]}
loss: {tolerance: 0.01}
optimizer: {lr: 0.02, gradient_limit: 0.2}
trainer: {steps: 2400, epochs: 3}
