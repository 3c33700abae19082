"""What each strong peak of the spectrum belongs to, and what the rest says of the answer."""
