kind: surface
distance: 5
