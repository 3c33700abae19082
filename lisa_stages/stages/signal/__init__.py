"""Images, their spectra and the peaks in them."""
