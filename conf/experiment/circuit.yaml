# @package _global_
# Makes the decoder with an effort faster on one circuit, at equal errors: docs/training.md.
recipe: circuit
effort: accurate # to start from, and whose errors to match: fast, balanced or accurate
specializing:
  core_minutes: 16.0 # about the most work to spend; it is counted, not timed
  max_errors: 1000 # samples are no larger than it takes to see so many
  tolerance: 0.01 # the share of further errors that still counts as equal
  gradient_steps: 300 # on the first leg, and a third as many on each later kind; 0: none
trainer:
  steps: 80 # generations of the evolution strategy
