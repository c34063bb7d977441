kind: named
name: gb126
