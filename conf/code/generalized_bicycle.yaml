# Hx = [A, B] and Hz = [Bᵀ, Aᵀ] for circulants with these exponents.
kind: generalized_bicycle
size: 23
a: [0, 5, 8, 12]
b: [0, 1, 5, 7]
