"""A small client for Heartloom's REST API: enrol, send and read. See docs/devices.md."""

from app.client.connection import GatewayError
from app.client.rest import Client, Device

__all__ = ["Client", "Device", "GatewayError"]
