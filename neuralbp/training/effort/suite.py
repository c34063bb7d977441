"""The problems on which the shipped weights are learned. The package generates all of them.

Lattice surgery, and memories whose checks are measured one basis after the other, are left out as
families to test on.
"""

from typing import NamedTuple

import stim

from neuralbp.io.matrices.reading import PauliMatrix
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.codes import catalogue, constructions
from neuralbp.problems.codes.code import Code
from neuralbp.problems.problem import Problem
from neuralbp.problems.sectors import find_sectors
from neuralbp.training.effort.logic import FAMILIES, logic_circuit


class Member(NamedTuple):
    """A circuit under `noise`, or with `noise="code"` a code under noise with `bias`.

    The judge sees its searches for so many `legs`.
    """

    code: str
    noise: str
    error_rate: float
    rounds: int | None = None
    one_basis: bool = False
    legs: int = 41
    bias: tuple[float, float, float] = (1, 1, 1)

    def __str__(self) -> str:
        bias = " {}:{}:{}".format(*self.bias) * (len(set(self.bias)) > 1)
        return f"{self.code} {self.noise} {self.error_rate:g}{bias}" + " one basis" * self.one_basis

    def problem(self) -> Problem:
        if self.noise == "code":
            return Problem.from_code(_code(self.code), error_rate=self.error_rate, bias=self.bias)
        make = logic_circuit if self.code.startswith(FAMILIES) else memory_circuit
        circuit = make(self.code, rounds=self.rounds, noise=self.noise, error_rate=self.error_rate)
        return Problem.from_detector_error_model(_one_basis(circuit) if self.one_basis else circuit)


def _code(name: str) -> Code:
    if name.startswith("toric"):
        return Code(PauliMatrix(constructions.toric(int(name.removeprefix("toric")))))
    if name in catalogue.BICYCLES:
        return Code(PauliMatrix(constructions.bivariate_bicycle(*catalogue.BICYCLES[name][0])))
    return Code.named(name)


def _one_basis(circuit: stim.Circuit) -> stim.Circuit:
    sector = find_sectors(Problem.from_detector_error_model(circuit).checks)
    kept, wanted = stim.Circuit(), iter(sector == sector[0])
    for instruction in circuit.flattened():
        if instruction.name != "DETECTOR" or next(wanted):
            kept.append(instruction)
    return kept


#: For the policy: noisy enough that hard shots are common.
POLICY_SUITE = (
    Member("surface5", "si1000", 0.004),
    Member("surface9", "si1000", 0.003, rounds=6),
    Member("color5", "si1000", 0.002),
    Member("color7", "si1000", 0.002),
    Member("color9", "uniform", 0.003, rounds=5),
    Member("bb72", "si1000", 0.002),
    Member("bb90", "si1000", 0.003, rounds=5),
    Member("bb108", "uniform", 0.005, rounds=6),
    Member("bb72", "uniform", 0.004, one_basis=True),
    Member("toric10", "code", 0.1),
    Member("bb288", "code", 0.1),
    Member("gb254", "code", 0.07),
    Member("bicycle800", "code", 0.02),
)
#: For gradients, which need no failures of the whole search, and can afford logic circuits.
GRADIENT_SUITE = (
    *POLICY_SUITE,
    Member("cnot3", "si1000", 0.002),
    Member("color_gates5", "uniform", 0.002),
    Member("color7", "si1000", 0.001),
    Member("bb72", "si1000", 0.001),
)
#: For the judge, which must also know what the shots of a good memory look like.
JUDGE_SUITE = (
    *POLICY_SUITE,
    Member("surface3", "si1000", 0.002),
    Member("surface3", "uniform", 0.012, rounds=6),
    Member("surface5", "uniform", 0.012),
    Member("surface5", "si1000", 0.001, rounds=10),
    Member("surface5", "si1000", 0.003, rounds=25),
    Member("surface7", "si1000", 0.002),
    Member("surface7", "uniform", 0.005, one_basis=True),
    Member("surface9", "si1000", 0.002),
    Member("color3", "si1000", 0.001),
    Member("color5", "si1000", 0.001),
    Member("color7", "si1000", 0.001),
    Member("color9", "si1000", 0.002),
    Member("bb72", "si1000", 0.001),
    Member("bb72", "uniform", 0.004),
    Member("bb108", "si1000", 0.002),
    Member("bb144", "uniform", 0.0045, rounds=8),
    Member("toric6", "code", 0.04),
    Member("bb72", "code", 0.02),
    Member("gb126", "code", 0.04),
    Member("hgp129", "code", 0.01),
    Member("surface7", "uniform", 0.003),
    Member("surface11", "si1000", 0.003, rounds=8),
    Member("color5", "uniform", 0.004, rounds=15),
    Member("color7", "uniform", 0.002, one_basis=True),
    Member("bb72", "si1000", 0.003, rounds=3),
    Member("bb72", "uniform", 0.002, rounds=12),
    Member("bb90", "uniform", 0.003, one_basis=True),
    Member("bb144", "uniform", 0.004, one_basis=True),
    Member("five_qubit", "code", 0.03),
    Member("toric4", "code", 0.02),
    Member("toric10", "code", 0.06),
    Member("toric14", "code", 0.09),
    Member("gb46", "code", 0.03),
    Member("gb48", "code", 0.06),
    Member("bb90", "code", 0.04),
    Member("bb108", "code", 0.03),
    Member("bb288", "code", 0.07),
    Member("gb254", "code", 0.05),
    Member("surface2", "si1000", 0.002, rounds=3),
    Member("surface2", "uniform", 0.001, rounds=8),
    Member("surface4", "si1000", 0.002),
    Member("surface3", "si1000", 0.003, rounds=10),
    Member("color3", "si1000", 0.002, rounds=6),
    Member("color3", "uniform", 0.003, legs=249),
    Member("surface4", "uniform", 0.006, legs=249),
    Member("surface5", "si1000", 0.005, legs=249),
    Member("color5", "uniform", 0.003, legs=249),
    Member("color7", "si1000", 0.0025, rounds=5, legs=249),
    Member("bb72", "si1000", 0.0025, rounds=4, legs=249),
    Member("bb90", "uniform", 0.006, rounds=3, legs=249),
    Member("toric6", "code", 0.09, legs=249),
    Member("gb126", "code", 0.06, legs=249),
    Member("toric10", "code", 0.05, bias=(1, 1, 30)),
    Member("bb108", "code", 0.035, bias=(10, 1, 1)),
    Member("gb46", "code", 0.07, legs=249, bias=(1, 5, 1)),
    Member("toric6", "code", 0.12, legs=249, bias=(1, 30, 1)),
    Member("bb90", "code", 0.1, legs=249, bias=(1, 30, 1)),
    Member("cnot3", "si1000", 0.002),
    Member("cnot3", "uniform", 0.0005),
    Member("cnot5", "uniform", 0.003),
    Member("color_gates3", "si1000", 0.0005),
    Member("color_gates5", "uniform", 0.001),
    Member("honeycomb4", "si1000", 0.0005),
    Member("honeycomb6", "uniform", 0.001),
    Member("xyz3", "uniform", 0.001, rounds=9),
    Member("xyz5", "si1000", 0.0005, rounds=9),
    Member("erasure3", "uniform", 0.003),
    Member("erasure3", "si1000", 0.001, rounds=8),
    Member("erasure5", "uniform", 0.005),
    Member("surface3", "si1000", 0.0003, rounds=30),
    Member("surface3", "uniform", 0.002, rounds=40),
    Member("surface5", "uniform", 0.001, legs=17),
    Member("surface7", "si1000", 0.001, legs=17),
    Member("color5", "si1000", 0.0003, legs=17),
    Member("color7", "uniform", 0.0007, legs=17),
    Member("bb72", "si1000", 0.0005, legs=17),
    Member("toric7", "code", 0.03, legs=17),
    Member("gb48", "code", 0.015, legs=17),
)
