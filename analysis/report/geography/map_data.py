"""The places of a page, as its script is given them."""

from collections.abc import Sequence
from typing import Any

from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.geography.naming import cell_labels, landmarks
from hushpath.analysis.report.geography.projection import project
from hushpath.analysis.report.geography.shapes import shapes_around
from hushpath.protocol.task.places import H3Cells, NamedPlaces, Places
from hushpath.protocol.text import printable


def map_data(
    places: Places, top: Sequence[str], used: Sequence[str], background: Background | None
) -> tuple[dict[str, Any], dict[str, int]]:
    """With each place's number in it. There is a map only if all places of `top` have a shape."""
    shapes = shapes_around(places, used, background)
    if not all(name in shapes for name in top):
        shapes = {}
    index = {name: number for number, name in enumerate(dict.fromkeys([*used, *shapes]))}
    drawn = [name for name in index if name in shapes]
    on_routes = sum(name in shapes for name in used)
    frame, drawings = None, {}
    if shapes:
        frame, each = project([shapes[name] for name in drawn], on_routes, background)
        drawings = dict(zip(drawn, each, strict=True))
    labels, near = cell_labels(places, used), landmarks(places, used, background)
    lettered = isinstance(places, H3Cells)
    listed = [
        {
            "name": printable(name),
            "label": printable(labels.get(name, "") if lettered else name),
            **({"landmark": near[name]} if name in near else {}),
            **drawings.get(name, {}),
            # Its shape is only a stand-in, around a point of the background.
            **({"outline": ""} if isinstance(places, NamedPlaces) else {}),
        }
        for name in index
    ]
    return {"lettered": lettered, "frame": frame, "places": listed}, index


def background_notices(
    places: Places, top: Sequence[str], background: Background | None, frame: Any
) -> list[str]:
    """Why a background that was given cannot be seen."""
    if background is None or not top:
        return []
    if frame:
        is_seen = frame["scenery"]["names"] or any(frame["scenery"]["layers"].values())
        if is_seen or isinstance(places, NamedPlaces):
            return []
        return ["The background has nothing near these routes. Is it in longitude, latitude?"]
    lacking = sorted(set(top) - set(background.locate(places.names)))
    more = f" and {len(lacking) - 3:,} more" if lacking[3:] else ""
    return [
        "There is no map, because no point or area of the background is named "
        f"{', '.join(map(repr, lacking[:3]))}{more}."
    ]
