"""Work that spans features. A flow calls their owners in order, and writes no table itself."""
