"""Text for people: a number with its noun, and what comes from files and peers made safe."""

from unicodedata import category

_UNITS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def printable(text: str) -> str:
    """Spell out control characters, so that text cannot steer a terminal or forge a log line."""
    return "".join(char if _is_harmless(char) else ascii(char)[1:-1] for char in text)


def _is_harmless(char: str) -> bool:
    """Some languages spell names with special spaces and joiners."""
    return char.isprintable() or category(char) == "Zs" or char in "\u200c\u200d"


def counted(number: float, noun: str) -> str:
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    unit = next((name for name, size in _UNITS.items() if seconds % size == 0), "second")
    return counted(seconds / _UNITS[unit], unit)
