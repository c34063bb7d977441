kind: named
name: gross
