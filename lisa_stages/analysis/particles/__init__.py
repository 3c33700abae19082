"""Each particle: whether it is there, where, and how bright."""
