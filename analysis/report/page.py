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
    privacy, uploads = wording.statement(result), result.task.traits.has_teller
    texts = {
        "title": _title(result),
        "summary": _summary(result),
        "pruning": _pruning(result),
        "sampling": _sampling(result),
        "servers": _servers(result),
        "lost": "uploaded, not counted" if uploads else "took part, not counted",
        "idle_hidden": "hidden" if uploads else "",
        "contact": "The street background comes from OpenStreetMap, which learns the area shown."
        if tiles
        else "It works offline and contacts nobody.",
    }
    lists = {
        "facts": _facts(result),
        "notices": wording.notices(result),
        "protected": privacy.protected,
        "not_protected": privacy.not_protected,
        "plain_routes": [
            f"{' → '.join(hot.path)}: {hot.count:,.0f} ({wording.interval(hot)})"
            + (f", chance of the top: {wording.chance(hot)}" if wording.chance(hot) else "")
            for hot in paths
        ],
    }
    page = Template(_source("page.html")).substitute(
        {key: _escape(text) for key, text in texts.items()},
        **{key: _items(each) for key, each in lists.items()},
        turnout_headings="".join(
            f'<th scope="col">{heading.capitalize()}</th>'
            for heading in wording.turnout_columns(result)
        ),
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
        else "Two servers added up the counts, each from its own share of every upload."
        if result.task.traits.has_teller
        else "The counts were added up from masked reports."
    )
    route = f"a route is the {places} it was in, in order"
    return f"A worker is one person or device, and {route}. {source}"


def _facts(result: Result) -> list[str]:
    privacy = result.privacy
    facts = [f"Method {privacy.method}"]
    if result.simulated:
        facts.insert(0, "Simulated: nobody was protected")
    if wording.is_exact(result):
        facts.insert(0, "No noise: can reveal individuals")
    elif privacy.count_epsilon is None:
        facts.append(f"Local privacy ε = {privacy.local_epsilon or 0:g}")
    elif privacy.count_delta == 1:
        facts.append("Noisy counts, with no guarantee")
    else:
        # Not `result_epsilon`, which a result of the first release lacks.
        facts.append(
            f"Noisy counts, ε = {privacy.count_epsilon + (privacy.local_epsilon or 0):g} in all"
        )
        if result.task.traits.has_teller:
            facts.append("Private if the fog node or the teller is honest")
    if windows := result.task.steps.windows:
        start, end = (datetime.fromtimestamp(windows[edge], UTC) for edge in (0, -1))
        facts.append(f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC")
    return [*facts, *filter(None, (wording.certainty(result), wording.share_found(result)))]


def _pruning(result: Result) -> str:
    task = result.task
    where = " at each fog node" if task.pruning == "local" else ""
    *shorter, longest = task.counted_levels
    lengths = f"{', '.join(map(str, shorter))} and {longest}" if shorter else longest
    growth = (
        "by trying each next place after each route so far"
        if len(task.counted_levels) == task.length
        else f"of which only the routes of {lengths} places were counted"
    )
    return (
        f"Routes were grown as a tree (a trie), {growth}. "
        f"A level kept those that reached {wording.threshold(result)}, at most {task.max_kept:,}"
        f"{where}. The rest were pruned, and their counts are not in this page. Each level is "
        "counted afresh, so an estimate can be higher than the one before it."
        + (
            " The counts shown are the likely ones, given the noisy counts of all routes."
            if any(hot.raw is not None for hot in result.paths)
            else ""
        )
    )


def _servers(result: Result) -> str:
    servers = (
        "A fog node is a server that takes its workers' uploads. It holds one share of each, and "
        "the teller, a server run by someone else, holds the other. The cloud adds up their sums."
        if result.task.traits.has_teller
        else "A fog node is a server that adds up its workers' reports, and the cloud adds up the "
        "fog nodes' sums."
    )
    return servers if wording.is_exact(result) else f"{servers} A smaller ε means stronger privacy."


def _sampling(result: Result) -> str:
    if result.task.traits.has_teller:
        return (
            f"Each worker uploaded once, with {counted(result.task.routes, 'report')}, and could "
            "then leave. At each level the servers check that a report votes for at most one "
            "route. One that fails is rejected, and left out from then on."
        )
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
