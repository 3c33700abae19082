"""Makes a given model fit the image. Whether it belongs in the answer is for `search`."""
