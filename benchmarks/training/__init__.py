"""Scripts that train the small models that ship in `app`."""
