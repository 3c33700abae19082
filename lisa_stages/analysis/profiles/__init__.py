"""Profiles along a line: the spacing of each plane, with intensity and polar offset."""
