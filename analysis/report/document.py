"""Makes a page one HTML file, which needs nothing else and is forbidden to fetch anything."""

import base64
import hashlib
import html
from collections.abc import Iterable, Mapping
from importlib.resources import files
from string import Template
from typing import Any

import msgspec

from hushpath.protocol.text import printable

TILE_HOST = "https://tile.openstreetmap.org"

_STYLES = ("page.css", "ranking.css", "trie.css", "figure.css", "scenery.css", "changes.css")
# They become one module, and share its scope.
_SCRIPTS = (
    "drawing.js",
    "layout.js",
    "labels.js",
    "camera.js",
    "map_tools.js",
    "map.js",
    "flow.js",
    "panels.js",
    "changes.js",
    "main.js",
)


def document(
    body: str,
    texts: Mapping[str, str],
    lists: Mapping[str, Iterable[str]],
    data: dict[str, Any],
    street_map: bool,
    **markup: str,
) -> bytes:
    """`body` names the template below the map. `texts` and `lists` are escaped, `markup` is not."""
    tiles = TILE_HOST if street_map and data["frame"] else None
    style = "\n".join(_source("styles", name) for name in _STYLES)
    script = "\n".join(_source("assets", name) for name in _SCRIPTS)
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        f"img-src data:{f' {tiles}' if tiles else ''}; base-uri 'none'; form-action 'none'"
    )
    template = _source("assets", "page.html").replace("$body", _source("assets", body))
    page = Template(template).substitute(
        {key: _escape(text) for key, text in texts.items()} | markup,
        **{key: _items(each) for key, each in lists.items()},
        contact="The street background comes from OpenStreetMap, which learns the area shown."
        if tiles
        else "It works offline and contacts nobody.",
        policy=policy,
        style=style,
        script=script,
        # Without a "<", no name can end the element that holds it.
        data=msgspec.json.encode(data | {"tiles": tiles}).decode().replace("<", "\\u003c"),
    )
    return page.encode()


def _source(folder: str, name: str) -> str:
    return files(__package__).joinpath(folder, name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _escape(text: str) -> str:
    return html.escape(printable(text))


def _items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{_escape(text)}</li>" for text in texts)
