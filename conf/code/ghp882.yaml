kind: named
name: ghp882
