algorithm: bp4 # or bp2; classical codes and circuits always use bp2
schedule: parallel # or serial
method: sum_product # or min_sum; append _int16 to make either faster under serial BP2
max_iter: 12
overcomplete: 0 # light stabilizers to add as checks
# Setting any of the next seven replaces the tuned start of training, or adds a decoder `fixed` to an
# evaluation. The others are then neutral.
prior_rate: null
alpha_c: null
alpha_v: null
beta: null
alpha_p: null
memory: null
inhibition: null
legs: 1 # more make a relay
solutions: 1
trusted_iter: 0 # a solution that the first leg finds this soon is returned at once
merge: false # combine the likeliest parts of the solutions
leg_iter: null # the later legs' cap; null: max_iter, but at most 60
leg_method: null # the later legs' method; null: the first one's
memory_range: [-0.24, 0.66] # of the later legs' random memory strengths
