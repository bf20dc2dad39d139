"""Simulated bodies and sensor nodes, which reach the platform over HTTP as devices do."""
