# @package _global_
defaults:
  - hardware
  - override /code: memory_circuit

code: {name: bb144, noise: uniform, error_rate: 0.003}
hardware: {one_basis: true, deadline: 300}
validation: {max_shots: 100000, max_errors: 250}
