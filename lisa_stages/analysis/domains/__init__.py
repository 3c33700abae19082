"""Polar domains, and the walls between them, from the sites' offsets in their cages."""
