"""Enrolled devices, whom they are assigned to, and the commands that they fetch."""
