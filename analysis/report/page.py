"""A result as a page: its texts. The script draws the rest."""

from datetime import UTC, datetime

from hushpath.analysis.report import released, wording
from hushpath.analysis.report.basis import basis
from hushpath.analysis.report.document import document
from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.map_data import background_notices
from hushpath.analysis.report.geography.naming import cell_labels
from hushpath.analysis.report.page_data import page_data
from hushpath.protocol.errors import worded
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted


def to_page(result: Result, street_map: bool, background: Background | None = None) -> bytes:
    data, places = page_data(result, background), result.task.places
    top = released.top_places(result)
    labels = cell_labels(places, released.used_places(result))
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
        "holds": wording.holdings(wording.is_truth(result)),
    }
    lists = {
        "facts": _facts(result),
        "notices": [worded(notice) for notice in wording.notices(result)]
        + background_notices(places, top, background, data["frame"]),
        "basis": list(basis(result).sentences()),
        "protected": privacy.protected,
        "not_protected": privacy.not_protected,
        "plain_routes": [
            " → ".join(labels.get(name, name) for name in hot.path)
            + f": {hot.count:,.0f} ({wording.interval(hot)})"
            + (f", chance of the top: {wording.chance(hot)}" if wording.chance(hot) else "")
            for hot in paths
        ],
    }
    headings = "".join(
        f'<th scope="col">{heading.capitalize()}</th>'
        for heading in wording.turnout_columns(result)
    )
    return document("result.html", texts, lists, data, street_map, turnout_headings=headings)


def _title(result: Result) -> str:
    crowd = counted(result.workers, "worker")
    if released.longest_length(result):
        return f"The busiest routes of {crowd}"
    return f"No busy route among {crowd}" if result.levels else "No routes have been counted"


def _summary(result: Result) -> str:
    source = (
        "The counts are taken straight from the data."
        if wording.is_truth(result)
        else "The counts come from a simulation."
        if result.simulated
        else "Two servers added up the counts, each from its own share of every upload."
        if result.task.traits.has_teller
        else "The counts were added up from masked reports."
    )
    route = basis(result).route.partition(". ")[0].removesuffix(".")
    return f"A worker is one person or device. {route}. {source}"


def _facts(result: Result) -> list[str]:
    privacy, task = result.privacy, result.task
    when = [", ".join(filter(None, (task.days, task.hours)))] if task.days or task.hours else []
    if (reading := result.reading) and reading.left_out:
        when.append(f"{reading.left_out:,} of {reading.left_out + reading.with_route:,} left out")
    if reading and reading.capped:
        when.append("Counts are low: routes were capped")
    if wording.is_truth(result):
        return ["Not private: true counts", *when]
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
    return [*facts, *when, *filter(None, (wording.certainty(result), wording.share_found(result)))]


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
    if wording.is_truth(result):
        return ""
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
