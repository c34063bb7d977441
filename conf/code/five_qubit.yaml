kind: named
name: five_qubit
