defaults:
  - common
  - _self_
  - code: bicycle256
  - noise: depolarizing
  - decoder: bp4
  - experiment: null

init: null # to start from: an effort (which is experiment=circuit), or a saved decoder
train:
  target_error_rate: null # also learn from the lightest failures at this rate, however rare they are
learn: # each is fixed, scalar, iteration, edge or iteration_edge (alpha_p and memory: by variable)
  alpha_c: iteration_edge
  alpha_v: iteration_edge
  beta: iteration_edge
  alpha_p: iteration_edge
  memory: iteration_edge
  inhibition: iteration_edge
sharing: # a weight is a sum of terms; these scale their learning rates, and 0 leaves one out
  iteration: 1.0
  phases: 0.0 # one value for each tenth of the iterations, overall and by class
  classes: 0.7 # one value for all edges that the graph's symmetry or degrees make alike
  few_classes: 12 # with more, each sees less, so its rate and asymmetry shrink; null: they never do
  residual: 0.0 # one value for each edge
  asymmetry: 0.1 # the spread of the random start of ln alpha_c and ln alpha_v, by class
  jitter: 0.0 # the same for ln alpha_c, by edge; it shakes long runs out of fixed points
data:
  batch_size: 64
  hard_fraction: 0.08 # the share of the sampled errors that is trained on
  rate_factors: [1.0, 1.4] # errors are sampled at these multiples of noise.error_rate
loss:
  tolerance: 0.3 # near 0 the cost is the cross-entropy; at 1, the expected number of wrong bits
  lateness: 3.0 # iteration t weighs t to this power
  observables: 0.0 # the weight of each logical's parity; about 1 helps where failures are undetected
  wrong_solutions: 0.0 # the extra weight of the iteration at which a shot stops on a wrong solution
optimizer:
  method: soap # or adam, which needs about twice the steps on large codes
  lr: null # null: 0.36 / decoder.max_iter, but at most 0.03; longer runs are more sensitive
  gradient_limit: 1.0 # on each shot's gradient, between iterations
search: # the evolution strategy, for the late iterations of a single run or the later legs of a relay
  steps: 0 # 0: none; a few hundred help long serial runs
  after: 6 # it works on the shots that need more iterations, and in a single run leaves these alone
  pool: 4000 # how many such shots to collect
  rate_factor: 1.0 # at this multiple of noise.error_rate
  shots: 256 # of the pool, for each step
  population: 24 # the variants that each step tries
  spread: 0.08 # how far they lie apart at first
  period: 12.0 # in iterations: weights may oscillate with this period
  harmonics: 1 # and with this many of its harmonics, the first included
  horizon: 200 # of a relay: the iterations that a shot has to find the right solution in
  every: 1 # of a relay: in stretches of that length, one in so many gets the evolved legs
  detailed: false # of a relay: also tell sites apart by their 4-cycles and their turn in the sweep
  wrong_solutions: 0.0 # of a relay: the fine, in iterations, for each wrong solution on the way
judge: # a small network that ends a relay before it has decoder.solutions
  steps: 0 # 0: no judge
  shots: 200000 # that it learns from
  units: 16 # in its hidden layer
  thrift: 0.2 # it minimizes errors × iterations^thrift
tuning: # of the fixed decoder that training starts from
  max_shots: 100000
  max_errors: 200
stopping: # of a relay: the start's decoder.solutions may be lowered, and its trusted_iter raised,
  thrift: 0.0 # to minimize errors × iterations^thrift on the tuning samples; 0 leaves them
validation:
  max_shots: 400000
  max_errors: 400
trainer:
  steps: null # per leg; null: about a minute's worth
  epochs: 5 # the steps are split into these; each ends with validation and a checkpoint
  legs: 3 # of a relay, how many to train; the rest keep their random memory
  accelerator: cpu
  devices: 1 # processes per node; more than one runs DDP
  num_nodes: 1
  threads: null # per process; null: the cores, shared out
  progress_bar: true # without a terminal, a line every 30 s

hydra:
  help:
    header: |
      Learn a decoder's weights. Writes best.ckpt, last.ckpt, decoder.safetensors, logs and a plot.
      The same command resumes an interrupted run.

        neuralbp-train code=gross noise.error_rate=0.04 output_dir=run
        neuralbp-train code=file code.hx=hx.alist code.hz=hz.alist decoder.schedule=serial
        neuralbp-train experiment=circuit code=file code.path=circuit.stim
        neuralbp-train code=gross train.target_error_rate=0.003
        neuralbp-train experiment=relay code=file code.path=circuit.stim
        neuralbp-train experiment=gross-parallel-12
