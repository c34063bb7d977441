"""A training step on the fused kernels beside plain autograd, and its memory on a circuit."""

import argparse
from functools import partial

import torch

import neuralbp as nb
from benchmarks.common import best_times, peak_megabytes, print_heading, print_row
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.io.circuits.reading import read_stim
from neuralbp.nn import BP2, BP4

LEARN = dict.fromkeys(KINDS, "iteration_edge")


def _step(model: BP2 | BP4, optimizer: torch.optim.Optimizer, errors: torch.Tensor) -> None:
    optimizer.zero_grad()
    model.loss(errors).backward()
    optimizer.step()


def _circuit_step(path: str) -> None:
    model = BP2(read_stim(path), max_iter=64, learn=LEARN)
    _step(model, torch.optim.Adam(model.parameters()), model.sample(64, seed=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuit", help="a .stim or .dem file for the memory measurement")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    print_heading("schedule", "shots", "learned", "fused, ms", "plain, ms", "ratio")
    alphas = {"alpha_c": "iteration", "alpha_v": "iteration"}
    cases = [("parallel", shots, learn) for learn in (alphas, LEARN) for shots in (64, 256)]
    for schedule, shots, learn in [*cases, ("serial", 64, LEARN)]:
        steps = []
        for fused in (True, False):
            # Noise this strong keeps shots running, so the fused path gains nothing by stopping.
            model = BP4(
                nb.Code.named("bicycle256"), error_rate=0.12, schedule=schedule, learn=learn
            )
            model.fused = fused
            optimizer = torch.optim.Adam(model.parameters())
            steps.append(partial(_step, model, optimizer, model.sample(shots, seed=0)))
        fast, slow = best_times(steps, rounds=4 if schedule == "parallel" else 1)
        learned = "six full tables" if learn is LEARN else "α by iteration"
        times = (f"{fast * 1e3:.0f}", f"{slow * 1e3:.0f}", f"{slow / fast:.1f}×")
        print_row(schedule, shots, learned, *times)
    if arguments.circuit:
        peak = peak_megabytes(_circuit_step, arguments.circuit)
        print(f"\nA step of 64 shots and 64 iterations on the circuit peaks at {peak:.0f} MB.")


if __name__ == "__main__":
    main()
