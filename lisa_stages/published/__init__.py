"""LISA as He & Kang print it (section 5 of the paper). docs/paper.md maps the one to the other.

    preprocess     the operator F                           particles.py
    spectrum       Step 1: Radon transform and 1-D FFTs     radon.py
    peaks          Step 1: J components, radial refinement
    candidates     Step 2: pairs, translation, energy
    correction     Step 3
    subtraction    Step 4
    energy         the variational model, for a result of either method

Inside, points are counted from the first pixel of the cropped image; datasets hold input pixels.
"""
