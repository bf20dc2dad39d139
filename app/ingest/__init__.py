"""The way of a frame: accepted, stored, claimed by a worker, and processed."""
