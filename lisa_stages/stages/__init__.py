"""The default method: LISA's greedy loop on grey levels, with a module a stage.

`signal` knows nothing of crystals, `model` draws them, `fit` fits them and `search` decides.
See docs/method.md.
"""
