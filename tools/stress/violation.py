"""What the stress tool exists to find."""


class Violation(Exception):
    """The cluster broke one of its guarantees. The message has all the details."""
