# Hx = [A, B] and Hz = [Bᵀ, Aᵀ]; each monomial is [power of x, power of y].
kind: bivariate_bicycle
x_order: 6
y_order: 6
a: [[3, 0], [0, 1], [0, 2]]
b: [[0, 3], [1, 0], [2, 0]]
