"""Dislocations: finding them, and the displacement that winds around them."""
