# @package _global_
# Integer min-sum under a deadline, for an FPGA or ASIC: docs/hardware.md.
recipe: hardware
hardware:
  message_bits: 4 # besides the sign
  belief_bits: null # likewise; null: two more
  weight_bits: 4 # fractions are in steps of 2 / 2^weight_bits
  deadline: 100 # in iterations; a shot that misses it has failed
  leg_iter: 30 # the iterations of a leg. trainer.legs are trained, and the last repeats
  kinds: 16 # the most classes of variables by degree and prior
  colours: 64 # the random classes, which have a memory strength each
  one_basis: false # keep only the detectors in the basis of the observables
  sharpness: 2.5 # the factor on the beliefs in the loss
  generations: 120 # of the evolution strategy, after each leg's gradients
data: {batch_size: 32, hard_fraction: 0.03} # the noise is raised until this share of shots is hard
optimizer: {method: adam, lr: 0.01, gradient_limit: 0.1}
tuning: {max_shots: 20000, max_errors: 300}
validation: {max_shots: 300000, max_errors: 400}
trainer: {epochs: 2}
