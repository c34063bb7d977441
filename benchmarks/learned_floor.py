"""What learning buys a single run of BP: error rates down to low noise, in one figure.

    python -m benchmarks.learned_floor run/decoder.safetensors --output run/floor

It compares a decoder from `train.py` with the scalars that its training tuned and started from,
and with Kuo and Lai's decoder under the best fixed α_c. All keep the priors of the training.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import neuralbp as nb
from benchmarks.common import print_heading, print_row
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.baselines.joint import tune_jointly
from neuralbp.evaluation.baselines.samples import Budget
from neuralbp.evaluation.baselines.space import Space
from neuralbp.evaluation.figures import log_ticks
from neuralbp.evaluation.plotting import COLOURS, MARKERS, plot
from neuralbp.simulation.trials import Purpose


def contenders(learned: nb.Decoder, threads: int) -> dict[str, nb.Decoder]:
    problem = engine_of(learned).problem
    frame = {"schedule": learned.schedule, "method": learned.method, "max_iter": learned.max_iter}
    space = Space(problem.assuming(problem.error_rate), frame)
    paper = tune_jointly(space, Budget(30_000, 200, 0, threads, Purpose.TUNING), (), ["alpha_c"])
    options = {
        f"Kuo and Lai, α_c = {paper.get('alpha_c', 1):g}": paper,
        "all scalars tuned": learned.provenance["start"],
    }
    return {k: nb.Decoder(space.engine(own).spec) for k, own in options.items()} | {
        "learned": learned
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("decoder", type=Path)
    add("--output", type=Path, required=True, help="the figure's path, without a suffix")
    add("--error-rates", type=float, nargs="+", default=[0.003, 0.01, 0.025, 0.06])
    add("--decodes", type=int, default=200_000, help="for each point")
    add("--threads", type=int, default=2)
    add("--seed", type=int, default=1)
    flags = parser.parse_args()
    learned, options = nb.Decoder.load(flags.decoder), {"max_decodes": flags.decodes}
    print_heading("decoder", "ε", "logical errors per shot", "95% interval", "method", "decodes")
    with plot(flags.output, 5.5, 4) as canvas:
        axes = canvas.subplots()
        for index, (name, decoder) in enumerate(contenders(learned, flags.threads).items()):
            points = []
            for rate in flags.error_rates:
                found = nb.estimate(
                    decoder, rate, None, flags.seed, threads=flags.threads, **options
                )
                cells = f"{found.rate:.1e}", f"{found.low:.1e} to {found.high:.1e}", found.method
                print_row(name, rate, *cells, f"{found.decodes:,}")
                points.append((rate, found.rate, found.low, found.high, found.extrapolated))
            x, y, low, high, guessed = np.array(points).T
            style: dict[str, Any] = {
                "color": COLOURS[index],
                "marker": MARKERS[index],
                "label": name,
            }
            axes.errorbar(x, y, [y - low, high - y], **style)
            for point in zip(x[guessed > 0], y[guessed > 0], strict=True):
                axes.annotate("extrapolated", point, fontsize=7)
        title = f"{learned.provenance['code']}: {learned.schedule}, {learned.max_iter} iterations"
        axes.set(xscale="log", yscale="log", title=title, ylabel="logical errors per shot")
        axes.set(xlabel="error rate ε; bars are 95% intervals of the estimates")
        axes.set_xticks(flags.error_rates, [f"{rate:g}" for rate in flags.error_rates])
        axes.set_xticks([], minor=True)
        log_ticks(axes.yaxis, *axes.get_ylim(), powers=True)
        axes.legend()
    print(f"\nThe figure is {flags.output}.png")


if __name__ == "__main__":
    main()
