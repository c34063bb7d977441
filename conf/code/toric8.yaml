kind: named
name: toric8
