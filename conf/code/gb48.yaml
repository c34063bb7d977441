kind: named
name: gb48
