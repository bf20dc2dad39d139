"""Named stories for simulated patients, one module for each sensor."""
