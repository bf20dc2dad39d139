"""Enrolling a simulated patient with a gateway."""

import httpx

from app.client.connection import GatewayError, Registration, ask, connect, registration_of

__all__ = ["GatewayError", "add_device", "add_patient", "ask", "connect", "registration_of"]

LABEL = "Simulated node"


def add_patient(admin: httpx.Client, name: str, place: str = "") -> str:
    patient = {"name": name, "place": place, "simulated": True}
    return str(ask(admin, "POST", "/patients", json=patient)["id"])


def add_device(admin: httpx.Client, patient_id: str, registration: Registration) -> str:
    """Returns the device's token."""
    device = {**vars(registration), "patient_id": patient_id, "label": LABEL}
    return str(ask(admin, "POST", "/devices", json=device)["token"])
