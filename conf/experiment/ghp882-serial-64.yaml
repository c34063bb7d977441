# @package _global_
defaults:
  - override /code: ghp882

noise: {error_rate: 0.1}
decoder: {schedule: serial, max_iter: 64, alpha_c: 1.15}
sharing: {iteration: 1.0, classes: 1.0, asymmetry: 0.02}
data: {batch_size: 32, hard_fraction: 0.2, rate_factors: [1.25]}
optimizer: {lr: 0.005, gradient_limit: 0.3}
validation: {max_shots: 150000, max_errors: 100}
trainer: {steps: 1500, epochs: 2}
