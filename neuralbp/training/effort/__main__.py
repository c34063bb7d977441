"""`python -m neuralbp.training.effort DIR` is `train.py experiment=efforts`, without Hydra.

It resumes from what it finds in DIR, and ends by writing DIR/weights.safetensors.
"""

import argparse
from pathlib import Path

from neuralbp._util.interrupts import Interrupted
from neuralbp._util.threads import thread_count
from neuralbp.training.effort.plan import WEIGHTS, EffortPlan
from neuralbp.training.effort.recipe import EffortRecipe
from neuralbp.training.runner import follow


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--generations", type=int, default=100)
    parser.add_argument("--work", type=float, default=1.0, help="a factor on all sample sizes")
    parser.add_argument("--weights", choices=WEIGHTS, default="all")
    parser.add_argument("--steps", type=int, default=0, help="of gradients, on the first leg")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=thread_count(None))
    options = vars(parser.parse_args(arguments))
    directory = options.pop("directory")
    try:
        follow(EffortRecipe(EffortPlan(**options), directory))
    except Interrupted as stop:
        parser.exit(128 + stop.number, "\nInterrupted. Run the same command again to resume.\n")
    except (ValueError, OSError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
