"""What an image can be made of, and how each part is drawn and stored."""
