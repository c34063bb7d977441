defaults:
  - common
  - _self_
  - code: null
  - noise: depolarizing
  - decoder: bp4
  - executor: local
  - shots: files
  - experiment: null

# A list in code.name, code.distance or code.path compares several codes, with Λ and the threshold.
code: null # null: the trained decoder's own
checkpoint: null # a .ckpt or .safetensors file; baselines take its schedule, method and cap
pretrained: null # or the name of a decoder that ships with the package
# A code's ε, or a generated circuit's p. A file's noise can only be scaled, until its strongest channel
# (for a model, its mean) has this rate; noise_scales says the same as factors, 1 for the file as it is.
error_rates: null # null: four around noise.error_rate or the trained one; for a circuit, that alone
noise_scales: null
# Any of plain, alpha_c, alpha_v, beta, best_fixed, tuned, mbp4, relay; of fast, balanced, accurate,
# or efforts for all three; and of bp_osd, relay_bp, relay_bp_one_basis, pymatching,
# pymatching_correlated, belief_matching, chromobius, tesseract, tesseract_short, or peers for those
# installed that apply.
baselines: null # null: the first six; beside a relay, relay and tuned; beside an effort, that effort
# More decoders: mappings of `decoder` keys (a list gives one decoder per value), each with an
# optional label, a seed for the legs, and an effort, checkpoint or pretrained to take the weights from.
# On a circuit also window and commit, as in decoders=[{effort:balanced,window:8,commit:3}].
decoders: []
predictions: null # with recorded shots, files of other decoders' flips: [FILE,...] or {LABEL:FILE,...}
method: sampling # or rare, which reaches far lower rates, in max_seconds (null: 60) for each point
rare:
  max_decodes: null # for each point; without max_seconds, the results then repeat exactly
  precision: 0.05 # a point ends once sampling alone is within this share of its rate
scaling: # for each of several codes, where the config does not tell it
  distances: null # null: the weight of the lightest logical error that is found
  rounds: null # null: rates are per shot
distance_seconds: 5 # to bound the distance of a generated circuit, or of one of several codes; 0: not
max_shots: 1000000 # per decoder and error rate
max_errors: 100
max_seconds: null # of decoding, summed over workers. null: none, but 60 for those that peers adds
stop_below: 0 # once a decoder's logical error rate is below this, skip its lower error rates
min_rate: 0 # a point stops early once its logical error rate is surely below this
tuning: # the size of the separate samples on which baselines are tuned
  max_shots: 300000
  max_errors: 300
# Each figure has a name, and may have: panels (error_rate, iterations); select, a regular expression
# on labels; rows, one more such expression for each row of panels; bounded_distance, a list of
# distances; or error, a Pauli string whose beliefs to draw for a number of iterations.
figures:
  - {name: error_rate, panels: [error_rate]}
  - {name: iterations, panels: [iterations]}
redraw: false # only draw, from the results.csv in output_dir

hydra:
  help:
    header: |
      Compare decoders by simulation, or on recorded shots. Writes results.csv (sinter's format),
      a table and plots. The same command resumes an interrupted run.

        neuralbp-evaluate code=file code.path=circuit.stim 'baselines=[efforts,peers]'
        neuralbp-evaluate checkpoint=run/best.ckpt 'error_rates=[0.03,0.04]' output_dir=results
        neuralbp-evaluate checkpoint=run/best.ckpt shots.detections=d.b8 shots.observables=o.01
        neuralbp-evaluate code=memory_circuit 'code.name=[surface3,surface5]' method=rare
        neuralbp-evaluate pretrained=gross-parallel-12
        neuralbp-evaluate code=toric code.distance=8 decoder.schedule=serial
        neuralbp-evaluate experiment=paper/hgp129 max_shots=10000

      Experiments: paper/five_qubit, paper/hgp129, paper/bicycle256, paper/bicycle800,
      paper/bp2_vs_bp4, paper/mackay. Those in the list below are for training.
