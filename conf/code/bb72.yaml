kind: named
name: bb72
