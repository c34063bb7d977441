"""Compare decoders by simulation. `python evaluate.py --help` lists the settings."""

from pathlib import Path

from neuralbp.cli.evaluate import main

if __name__ == "__main__":
    main(str(Path(__file__).resolve().parent / "conf"))
