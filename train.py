"""Learn a decoder's weights. `python train.py --help` lists the settings."""

from pathlib import Path

from neuralbp.cli.train import main

if __name__ == "__main__":
    main(str(Path(__file__).resolve().parent / "conf"))
