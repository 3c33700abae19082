"""The default method: LISA's greedy loop on grey levels, with a module a stage.

`signal` holds what knows nothing of crystals, and `model` what fits them. See docs/method.md.
"""
