"""Contacts, and the messages that alarms send to them."""
