"""The bridge's errors. Their text is for the person at the terminal."""


class BridgeError(Exception):
    """Something that a person must mend."""


class LinkError(BridgeError):
    """The strap cannot be used now. It may work on another try."""
