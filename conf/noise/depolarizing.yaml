# On a classical code, bit flips.
error_rate: null # null: a circuit's own, or one at which about 1% of shots fail
bias: null # X : Y : Z, for all qubits or as a list for each
qubit_rates: null # a rate for each qubit; error_rate then rescales their mean
