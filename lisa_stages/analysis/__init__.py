"""From crystals to answers: cells, twist, grains, particles, vacancies and strain.

These modules read only what both methods hand on, and know nothing of files.
"""
