"""`heartloom bridge`: relays Bluetooth chest straps to a gateway. See docs/straps.md."""
