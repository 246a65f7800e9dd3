"""English for messages and reports."""


def plural(noun: str, count: float) -> str:
    """Return the noun as it stands after this count."""
    return noun if count == 1 else f"{noun}s"
