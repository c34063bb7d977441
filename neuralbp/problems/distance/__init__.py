"""Distance: the fewest faults that fire no detector and flip an observable.

Such a set is a *logical*. `light` finds light ones, and `clusters` and `paths` prove that none is
lighter, on the smaller problems that `faults` derives. `bounds` gives them turns.
"""
