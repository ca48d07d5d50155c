"""Text from files and peers, made safe to show."""

from unicodedata import category


def printable(text: str) -> str:
    """Spell out control characters, so that text cannot steer a terminal or forge a log line."""
    return "".join(char if _is_harmless(char) else ascii(char)[1:-1] for char in text)


def _is_harmless(char: str) -> bool:
    """Some languages spell names with special spaces and joiners."""
    return char.isprintable() or category(char) == "Zs" or char in "\u200c\u200d"
