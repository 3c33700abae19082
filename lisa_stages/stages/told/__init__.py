"""Crystals and sites that the user tells. They are fitted as found ones are, but never refused."""
