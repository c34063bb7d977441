kind: named
name: bb288
