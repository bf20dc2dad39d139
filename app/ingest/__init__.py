"""Frames from the request to the inbox, where they wait for a worker."""
