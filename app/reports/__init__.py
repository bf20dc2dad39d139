"""Reports on a patient's period: their content, drafts, signed versions and the worklist."""
