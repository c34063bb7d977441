"""Writes lattice-surgery circuits from tqec's gallery, a family that training never sees.

It needs tqec and not neuralbp. tqec limits the version of NumPy, so install it apart:

    python -m venv tqec-env
    tqec-env/bin/pip install tqec==0.2.0
    tqec-env/bin/python benchmarks/circuits/surgery.py --output surgery
"""

import argparse
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

#: Their names in the gallery.
_COMPUTATIONS = {"cnot": "cnot", "rotation": "move_rotation", "steane": "steane_encoding"}
_NOISES = ("uniform", "si1000")


def _noise_model(name: str, p: float) -> Any:
    from tqec.utils.noise_model import NoiseModel, NoiseRule

    if name == "uniform":
        return NoiseModel.uniform_depolarizing(p)
    # tqec's circuits also reset and measure in X, for which its SI1000 has no rule.
    model = NoiseModel.si1000(p)
    model.measure_rules["X"] = model.measure_rules["Z"]
    model.gate_rules["RX"] = NoiseRule(after={"Z_ERROR": 2 * p})
    return model


def _write(arguments: argparse.Namespace, database: Path) -> None:
    from tqec import Basis, compile_block_graph, gallery

    arguments.output.mkdir(parents=True, exist_ok=True)
    for distance, name, basis in product(
        arguments.distances, arguments.computations, arguments.bases
    ):
        blocks = getattr(gallery, _COMPUTATIONS[name])(Basis(basis.upper()))
        circuit = compile_block_graph(blocks).generate_stim_circuit(
            distance // 2, database_path=database
        )
        for noise, p in product(arguments.noises, arguments.error_rates):
            path = arguments.output / f"{name}_{basis}_d{distance}_{noise}_p{p:g}.stim"
            _noise_model(noise, p).noisy_circuit(circuit).to_file(path)
            print(path, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--output", type=Path, required=True, help="the folder for the stim files")
    add("--computations", nargs="+", choices=_COMPUTATIONS, default=list(_COMPUTATIONS))
    add("--distances", nargs="+", type=int, default=[3, 5, 7])
    add("--bases", nargs="+", choices=("z", "x"), default=["z"], help="of the observables")
    add("--noises", nargs="+", choices=_NOISES, default=_NOISES)
    add("--error-rates", nargs="+", type=float, default=[0.001, 0.002], metavar="P")
    arguments = parser.parse_args()
    if any(distance < 3 or distance % 2 == 0 for distance in arguments.distances):
        parser.error("--distances must be odd and at least 3")
    if not all(0 < p <= 0.1 for p in arguments.error_rates):
        parser.error("--error-rates must be above 0 and at most 0.1")
    try:
        with tempfile.TemporaryDirectory() as folder:  # tqec keeps the detectors that it finds
            _write(arguments, Path(folder) / "detectors.pkl")
    except ModuleNotFoundError as error:
        raise SystemExit(f"{error}. {__doc__}") from None
    except OSError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
