"""Stabilizer codes, their constructions and the named catalogue."""
