"""Grains and particles: their sizes, their planes, and how they are turned to one another."""
