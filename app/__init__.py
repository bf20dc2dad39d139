"""Heartloom's platform. docs/compatibility.md lists what is public; the rest is private."""
