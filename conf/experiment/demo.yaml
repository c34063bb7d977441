# @package _global_
# What `make demo` trains: BP4 on the gross code, with its lightest failures.
defaults:
  - override /code: gross

noise: {error_rate: 0.04}
train: {target_error_rate: 0.003}
tuning: {max_shots: 30000}
validation: {max_shots: 50000}
trainer: {steps: 768, epochs: 2}
