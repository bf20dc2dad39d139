"""A report's figures, wording and layout, shared by the platform and `heartloom analyze`."""
