kind: named
name: gb46
