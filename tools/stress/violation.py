"""What the stress tool exists to find."""


class Violation(Exception):
    """The cluster broke a promise. The message is the whole account."""
