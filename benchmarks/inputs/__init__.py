"""Turns downloads of the public sets into the folders that HEARTLOOM_DATA names."""
