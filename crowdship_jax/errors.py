"""The one error that users see."""


class CrowdshipError(ValueError):
    """Bad input or a request that cannot be met; the message names the cause and the remedy."""
