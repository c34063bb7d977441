# @package _global_
# The beliefs on the error IIIYI: the parallel schedule oscillates, the serial one settles.
defaults:
  - override /code: five_qubit

baselines: []
error_rates: [0.1]
decoder: {max_iter: 100}
decoders:
  - {schedule: [parallel, serial]}
figures:
  - {name: five_qubit, error: IIIYI, iterations: 25}
