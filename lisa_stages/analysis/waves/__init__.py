"""Density waves and superstructures: a second periodicity on a crystal's atoms.

The search may have left one in its residual, fitted it as a crystal of its own, or taken it into a
larger cell. `hosts` says which lattices are atoms in each case. The waves are then read from the
image's peaks alone, so they come out the same in all three.
"""
