# @package _global_
defaults:
  - override /code: ghp882

noise: {error_rate: 0.1}
decoder: {schedule: serial, max_iter: 64, prior_rate: 0.24}
sharing: {iteration: 0.5, phases: 0.5, classes: 0.5, asymmetry: 0.02}
data: {batch_size: 32, hard_fraction: 0.15, rate_factors: [1.25]}
loss: {tolerance: 0.1}
optimizer: {lr: 0.007, gradient_limit: 0.3}
validation: {max_shots: 300000, max_errors: 100}
trainer: {steps: 1600, epochs: 1}
