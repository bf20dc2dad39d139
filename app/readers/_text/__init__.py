"""CSV and other text, as devices, people and spreadsheets save it."""
