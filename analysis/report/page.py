"""A result as one HTML file, which needs nothing else and is forbidden to fetch anything."""

import base64
import hashlib
import html
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.resources import files
from string import Template

import msgspec

from hushpath.analysis.report import released, wording
from hushpath.analysis.report.page_data import page_data
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted, printable

TILE_HOST = "https://tile.openstreetmap.org"

_STYLES = ("page.css", "ranking.css", "trie.css", "figure.css")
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
    "main.js",
)


def to_page(result: Result, street_map: bool) -> bytes:
    data = page_data(result)
    data["tiles"] = tiles = TILE_HOST if street_map and data["frame"] else None
    style, script = ("\n".join(map(_source, names)) for names in (_STYLES, _SCRIPTS))
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        f"img-src data:{f' {tiles}' if tiles else ''}; base-uri 'none'; form-action 'none'"
    )
    paths = released.top_paths(result, data["length"])
    texts = {
        "title": _title(result),
        "summary": _summary(result),
        "pruning": _pruning(result),
        "sampling": _sampling(result),
        "contact": "The street background comes from OpenStreetMap, which learns the area shown."
        if tiles
        else "It works offline and contacts nobody.",
    }
    lists = {
        "facts": _facts(result),
        "notices": wording.notices(result),
        "protected": result.privacy.protected,
        "not_protected": result.privacy.not_protected,
        "plain_routes": [
            f"{' → '.join(hot.path)}: {hot.count:,.0f} ({wording.interval(hot)})" for hot in paths
        ],
    }
    page = Template(_source("page.html")).substitute(
        {key: _escape(text) for key, text in texts.items()},
        **{key: _items(each) for key, each in lists.items()},
        policy=policy,
        style=style,
        script=script,
        # Without a "<", no name can end the element that holds it.
        data=msgspec.json.encode(data).decode().replace("<", "\\u003c"),
    )
    return page.encode()


def _title(result: Result) -> str:
    crowd = counted(result.workers, "worker")
    if released.longest_length(result):
        return f"The busiest routes of {crowd}"
    return f"No busy route among {crowd}" if result.levels else "No routes have been counted"


def _summary(result: Result) -> str:
    places = "different places" if result.task.steps.moves else "places"
    source = (
        "The counts come from a simulation."
        if result.simulated
        else "The counts were added up from masked reports."
    )
    route = f"a route is the {places} it was in, in order"
    return f"A worker is one person or device, and {route}. {source}"


def _facts(result: Result) -> list[str]:
    privacy = result.privacy
    facts = [f"Method {privacy.method}"]
    if result.simulated:
        facts.insert(0, "Simulated: nobody was protected")
    if privacy.local_epsilon is None:
        facts.append("Not differentially private")
    elif privacy.local_epsilon:
        facts.append(f"Local privacy ε = {privacy.local_epsilon:g}")
    noise = privacy.count_epsilon
    facts.append("No noise on the counts" if noise is None else f"Noisy counts ε = {noise:g}")
    if windows := result.task.steps.windows:
        start, end = (datetime.fromtimestamp(windows[edge], UTC) for edge in (0, -1))
        facts.append(f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC")
    if found := wording.share_found(result):
        facts.append(found)
    return facts


def _pruning(result: Result) -> str:
    task = result.task
    where = " at each fog node" if task.pruning == "local" else ""
    return (
        "Routes were grown as a tree (a trie), by trying each next place after each route so far. "
        f"A level kept those that reached {wording.threshold(result)}, at most {task.max_kept:,}"
        f"{where}. The rest were pruned, and their counts are not in this page. Each level is "
        "counted afresh, so an estimate can be higher than the one before it."
    )


def _sampling(result: Result) -> str:
    who = (
        "At each level a random part of the crowd reports, and the others sit out."
        if any(level.participants < level.workers for level in result.levels)
        and result.task.traits.samples
        else "Every worker is asked to report at every level."
    )
    return f"{who} The counts are scaled up to make good the reports that were not counted."


def _source(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _escape(text: str) -> str:
    return html.escape(printable(text))


def _items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{_escape(text)}</li>" for text in texts)
