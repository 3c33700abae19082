"""What each peak of a spectrum belongs to. The search, its doubts and the report all ask here."""
