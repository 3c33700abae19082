"""Drift and creep taken out of an image, by the lattice of its atoms."""
