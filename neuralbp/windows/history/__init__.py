"""An experiment as a sequence of rounds."""
