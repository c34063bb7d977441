"""The Hydra entry points, and the typed settings that their configs become."""
