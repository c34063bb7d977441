kind: named
name: bicycle256
