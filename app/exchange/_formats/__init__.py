"""One module for each binary format, with its reader and its writer."""
