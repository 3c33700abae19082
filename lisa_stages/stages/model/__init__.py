"""The model of a crystal, the moves that fit it, and the test of whether it earns its place."""
