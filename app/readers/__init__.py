"""Files of recordings: reads them, and writes the standard formats."""
