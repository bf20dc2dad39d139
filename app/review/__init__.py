"""A person's review of what the machine found: corrections, groups of beats, and reanalysis."""
