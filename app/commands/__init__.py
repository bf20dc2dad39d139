"""Requests for raw signal, which devices fetch and answer."""
