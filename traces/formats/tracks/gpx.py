"""GPX: the points of the tracks, or else of the routes, or else the waypoints."""

import re
from collections.abc import Iterable
from typing import Any

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.files import check_document_size
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tracks.track import Fix, Track, names_at_once, passed_over, track_table


def recognises(file: InputFile) -> bool:
    """Also XML that no format took, in order to refuse it."""
    return re.match(rb"<([?!]|gpx|html)", file.head) is not None


def read(file: InputFile) -> Table | None:
    import gpxpy.gpx

    check_document_size(file.text)
    xml = re.sub(r"^\s*<\?xml[^>]*>", "", file.text.decode(errors="ignore"))
    if file.growing and "</gpx>" not in xml[-1000:]:
        written, found, _ = xml.rpartition("</trkpt>")
        if not found and ("<gpx" in xml or "</" not in xml):
            return None
        xml = written + "</trkpt></trkseg></trk></gpx>"
    if "<gpx" not in xml[:10_000] or "<!ENTITY" in xml:
        raise InputError("it is XML or HTML, but not plain GPX, KML or TCX")
    # gpxpy gives up on a whole file for one blank coordinate.
    xml = re.sub(r"""\b(lat|lon)=(["'])\s*\2""", r'\1="nan"', xml)
    try:
        gpx = gpxpy.parse(xml)
    except (gpxpy.gpx.GPXException, ValueError, RecursionError) as problem:
        line = re.search(r"line \d+(?=, column)", str(problem))
        raise InputError(f"{line[0] if line else 'it'} is not valid GPX") from None
    kinds = [
        [track for each in gpx.tracks for track in _segments(each)],
        [_track(each.name, each.points) for each in gpx.routes],
        [_waypoints(gpx.waypoints)],
    ]
    counts = [sum(len(track.fixes) for track in kind) for kind in kinds]
    used = next((index for index, count in enumerate(counts) if count), 0)
    skipped = passed_over("not on a track", sum(counts) - counts[used])
    return track_table(kinds[used], skipped=skipped)


def _segments(track: Any) -> list[Track]:
    """One track, unless its segments run at the same time."""
    segments = [_track(track.name, each.points) for each in track.segments if each.points]
    whole = Track((track.name or "").strip(), [fix for each in segments for fix in each.fixes])
    return segments if names_at_once(segments) else [whole]


def _waypoints(points: list[Any]) -> Track:
    fixes = zip(_track("", points).fixes, points, strict=True)
    return Track("", [fix._replace(more={"name": each.name or ""}) for fix, each in fixes])


def _track(name: str | None, points: Iterable[Any]) -> Track:
    fixes = [
        Fix(each.time.isoformat() if each.time else "", str(each.latitude), str(each.longitude))
        for each in points
    ]
    return Track((name or "").strip(), fixes)
