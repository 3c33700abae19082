"""From crystals to answers: cells, twist, grains, particles, defects, symmetry and strain.

`survey` has the order of the steps, and each sub-package answers one question.
These modules read only what both methods hand on, and know nothing of files.
"""
