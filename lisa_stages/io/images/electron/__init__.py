"""Electron microscopes' own formats, and what their makers add to common ones."""
