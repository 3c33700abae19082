"""Each crystal's cell, and how crystals relate: in one frame, along a stack, over a dataset."""
