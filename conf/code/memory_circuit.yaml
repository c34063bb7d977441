# A memory experiment with detectors in both bases, generated anew at each error rate p.
kind: memory_circuit
name: surface5 # surfaceD, colorD, bb72, bb90, bb108, bb144, bb288, or a CSS code of the catalogue
rounds: null # as many as the distance; 3 for the catalogue's other codes
noise: si1000 # or uniform
error_rate: 0.001 # p, unless noise.error_rate or error_rates gives it
basis: z
