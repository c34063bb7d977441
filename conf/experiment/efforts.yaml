# @package _global_
# The weights that the efforts ship with, from problems that the package generates: docs/training.md.
recipe: efforts
efforts:
  weights: all # or, from the shipped ones: gradients (and the judge), or judge; or scalars, for a baseline
  generations: 100 # of the evolution strategy, which comes first
  steps: 1000 # of gradients, on the first leg; the later ones take a third as many
  work: 1.0 # a factor on all sample sizes
