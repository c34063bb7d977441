# Each factor is a list of rows or the path of a matrix file; h2 defaults to h1.
kind: hypergraph_product
h1: [[1, 0, 1, 1, 1, 0, 0], [0, 1, 0, 1, 1, 1, 0], [0, 0, 1, 0, 1, 1, 1]]
h2: null
