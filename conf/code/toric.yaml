kind: toric
distance: 6
