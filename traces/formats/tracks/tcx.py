"""Garmin's Training Center XML: the track points of activities and courses."""

from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table
from hushpath.traces.formats.tracks.track import Fix, Track, track_table
from hushpath.traces.formats.tracks.xml_tree import UNFINISHED, has_root, parse, text_of


def recognises(file: InputFile) -> bool:
    return has_root(file, b"TrainingCenterDatabase")


def read(file: InputFile) -> Table | None:
    root = parse(file, "TCX")
    tracks = []
    for activity in [*root.iter("Activity"), *root.iter("Course")] or [root]:
        fixes = [
            Fix(
                text_of(point, "Time"),
                text_of(point, "Position/LatitudeDegrees"),
                text_of(point, "Position/LongitudeDegrees"),
            )
            for point in activity.iter("Trackpoint")
            if not point.get(UNFINISHED)
        ]
        tracks.append(
            Track(text_of(activity, "Creator/UnitId") or text_of(activity, "Name"), fixes)
        )
    return track_table(tracks)
