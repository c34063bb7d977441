# A memory experiment with detectors in both bases, generated anew at each error rate p.
kind: memory_circuit
name: surface5 # surfaceD, colorD, bb72, bb90, bb108, bb144, bb288, or a CSS code of the catalogue
path: null # or any CSS code in a file,
hx: null # or in two
hz: null
transpose: false
rounds: null # as many as the distance; 3 where the name does not tell it
noise: si1000 # or uniform, or phenomenological
error_rate: 0.001 # p, unless noise.error_rate or error_rates gives it
basis: z
