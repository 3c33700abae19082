"""Files in and out: images, sample sheets, stores and result tables."""
