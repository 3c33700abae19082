"""What else, besides a crystal of its own, can put a pattern's reflections into an image.

Any two peaks span a lattice. Each rival says which reflections it would give anyway, and at what
height, so it takes nothing from a crystal whose peaks it does not predict.
"""
