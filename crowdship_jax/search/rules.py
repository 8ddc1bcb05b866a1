"""The optional rules that the search knows. Each is compiled away unless an instance uses it."""

SUPPORTED: frozenset[str] = frozenset()
