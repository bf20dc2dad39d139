"""Alarms: raising, clearing, and what clinicians do with them."""
