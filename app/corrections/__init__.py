"""Beats and episodes as people have corrected them. Pure: arrays in, arrays out."""
