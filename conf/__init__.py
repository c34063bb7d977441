"""Hydra configs, installed as `neuralbp.conf`."""
