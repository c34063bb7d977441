kind: named
name: bicycle800
