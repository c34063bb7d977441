# stim's generated memory experiment, with all four of its noise channels at noise.error_rate
# (0.001 if that is not set).
kind: surface_circuit
distance: 3
rounds: null # as many as the distance
task: surface_code:rotated_memory_z
