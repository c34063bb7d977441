kind: named
name: hgp129
