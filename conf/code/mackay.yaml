# A random classical code without four-cycles, on the binary symmetric channel.
kind: mackay
bits: 13298
checks: 10002
column_weight: 3
seed: 0
