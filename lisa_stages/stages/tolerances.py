"""The few sizes that mean the same at every step. A step that has a reason of its own names it."""

# A share of some power, misfit or area that changes no decision.
NEGLIGIBLE = 0.03
# A part of the frame or of its band is worth cutting out if it is less than this share.
MOSTLY = 0.7
# So many of a crystal's reflections are strong: they span it, guide its fields and give echoes.
STRONG = 9
# A further freedom counts if it gains this many times what chance, or the simpler model, leaves.
FREEDOM_PRICE = 3.0
# Cells of one material differ by no more than this share, under the worst drift.
ALIKE = 0.15
# Lattices that differ by this share (2°) are those of two grains. Drift stays below half of it.
OTHER_GRAIN = 0.035
# Two waves are one if they drift apart by less than this many cycles across a region.
SAME_WAVE = 0.25
# A peak within this share of the shortest wave vector is beside a reflection, not between two.
BESIDE = 0.2
# Fewer cells than this are a cluster or a speck, and no crystal, grain or hole.
FEWEST_CELLS = 9

# A least-squares fit ends at a step that gains less than this share of its misfit.
SETTLED = 0.01
# What bounds the cost: a fit's steps, a smooth field's nodes a side, and a block's pixels.
MOST_STEPS, MOST_NODES, PIXELS_AT_ONCE = 16, 128, 1 << 16
