"""What `estimate` finds far below sampling, and how far it can be believed.

`map` gives each effort's rate, its lightest failure, and the share that is the search's fault.
`sampling` holds an estimate against direct sampling, on a thirtieth of the decodes.
`coverage` counts the seeds whose interval holds the exact rate of a repetition code.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import stim
from scipy.stats import binom

import neuralbp as nb
from benchmarks.common import error_rate, multiple, print_heading, print_row
from neuralbp.search.spec import EFFORTS

_SAVING = 30
_REPETITIONS = ((21, 0.02), (21, 0.014), (15, 0.005))  # bits, and their error rate


def decoder_for(text: str, effort: str) -> nb.Decoder:
    """A stim file; CODE:P for an SI1000 memory; or CODE@EPSILON for depolarizing noise."""
    name, _, rate = text.partition("@")
    if rate:
        return nb.Decoder.from_code(nb.Code.named(name), error_rate=float(rate), effort=effort)
    name, _, rate = text.partition(":")
    circuit = (
        nb.memory_circuit(name, error_rate=float(rate)) if rate else stim.Circuit.from_file(text)
    )
    return nb.Decoder.from_circuit(circuit, effort=effort)


def _interval(found: nb.Estimate) -> str:
    guessed = ", extrapolated" * found.extrapolated
    upper = " (upper end extrapolated)" * found.high_extrapolated
    return f"{found.rate:.1e} ({found.low:.1e} to {found.high:.1e}){guessed}{upper}"


def chart(arguments: argparse.Namespace) -> None:
    print_heading("problem", "effort", "rate", "method", "decodes", "lightest", "search's share")
    for text in arguments.problems:
        for effort in arguments.efforts:
            decoder = decoder_for(text, effort)
            found = nb.estimate(decoder, seconds=arguments.seconds, seed=arguments.seed, threads=1)
            share = "" if found.search_share is None else f"{found.search_share:.0%}"
            cells = _interval(found), found.method, f"{found.decodes:,}", found.lightest, share
            print_row(Path(text).name, effort, *cells)


def sampling(arguments: argparse.Namespace) -> None:
    print_heading("problem", "effort", "sampled", "estimated", "decodes", "ratio")
    for text in arguments.problems:
        for effort in arguments.efforts:
            decoder = decoder_for(text, effort)
            options: dict[str, Any] = {"seed": arguments.seed, "threads": 1}
            limits = {"max_shots": arguments.max_shots, "max_errors": arguments.max_errors}
            counted = nb.simulate(decoder, **limits, **options)
            found = nb.estimate(
                decoder, None, None, max_decodes=counted.shots // _SAVING, **options
            )
            ratio = multiple(found.rate / counted.rate) if counted.errors else ""
            cells = error_rate(counted), _interval(found), f"{found.decodes:,}", ratio
            print_row(Path(text).name, effort, *cells)


def coverage(arguments: argparse.Namespace) -> None:
    print_heading("bits", "p", "exact rate", "seeds covered", "seeds within 1.3×", "worst ratio")
    for bits, rate in _REPETITIONS:
        checks = np.eye(bits - 1, bits) + np.eye(bits - 1, bits, 1)
        decoder = nb.Decoder.from_check_matrix(checks, error_rate=rate)
        exact = binom.sf(bits // 2, bits, rate)
        found = [
            nb.estimate(decoder, None, None, seed, max_decodes=100_000, threads=1)
            for seed in range(arguments.seeds)
        ]
        covered = sum(x.low * (1 - 1e-9) <= exact <= x.high * (1 + 1e-9) for x in found)
        ratios = np.exp(abs(np.log([x.rate / exact for x in found])))
        cells = (f"{count} of {len(found)}" for count in (covered, (ratios < 1.3).sum()))
        print_row(bits, rate, f"{exact:.1e}", *cells, multiple(ratios.max()))


def main() -> None:
    parts = {"map": chart, "sampling": sampling, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("part", choices=parts)
    add("problems", nargs="*", help=decoder_for.__doc__)
    add("--efforts", nargs="+", choices=EFFORTS, default=EFFORTS)
    add("--seconds", type=float, default=60, help="for each entry of the map")
    add("--max-shots", type=int, default=10**8)
    add("--max-errors", type=int, default=100)
    add("--seeds", type=int, default=100)
    add("--seed", type=int, default=1)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
