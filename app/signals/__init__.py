"""Signal processing: arrays in, typed results out. NaN marks a missing sample."""
