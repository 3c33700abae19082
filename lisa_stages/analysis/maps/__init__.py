"""Maps over the frame: separated images, grains and strain."""
