"""The spelling in which the names of places are compared."""

import unicodedata


def normal_name(name: str) -> str:
    """An accent or a space can be stored in two ways."""
    return unicodedata.normalize("NFC", name.replace("\N{NO-BREAK SPACE}", " ").strip())
