"""One module for each file format, with its reader and its writer. Text is read in `_text`."""
