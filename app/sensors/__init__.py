"""Device kinds: what each sends, what is measured from it, and by which pipeline."""
