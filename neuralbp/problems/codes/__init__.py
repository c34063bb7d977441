"""Stabilizer codes, their constructions and the catalogue."""
