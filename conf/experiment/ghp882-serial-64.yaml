# @package _global_
defaults:
  - override /code: ghp882

noise: {error_rate: 0.1}
decoder: {schedule: serial, max_iter: 64, alpha_c: 1.15}
sharing: {iteration: 0.3, phases: 1.0, classes: 0.3, asymmetry: 0.02}
data: {batch_size: 32, hard_fraction: 0.1, rate_factors: [1.25]}
loss: {tolerance: 0.05}
optimizer: {lr: 0.012, gradient_limit: 0.3}
validation: {max_shots: 250000, max_errors: 100}
trainer: {steps: 1300, epochs: 1}
