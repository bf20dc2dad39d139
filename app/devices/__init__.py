"""Enrolled devices, whom they are assigned to, and their traffic."""
