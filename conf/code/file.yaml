kind: file
path: null # a whole code, a classical check matrix, a .stim circuit or a .dem model
hx: null # or a CSS code in two files
hz: null
transpose: false
