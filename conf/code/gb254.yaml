kind: named
name: gb254
