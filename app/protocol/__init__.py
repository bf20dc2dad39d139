"""The wire format: bytes in, values out. See docs/devices.md."""
