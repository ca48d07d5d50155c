"""Turns nested JSON into flat records: one for each point, with what its parents say."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any

from hushpath.traces.formats import vocabulary as known
from hushpath.traces.formats.header import given_keys
from hushpath.traces.options import ReadOptions

Record = dict[str, str]

_COORDINATES = frozenset().union(*known.LAT, *known.LON)
_WHERE = _COORDINATES.union(*known.Y, *known.POLYLINE, *known.GEOMETRY, *known.PLACE)
_WHEN = frozenset().union(*known.TIME, *known.DATE)
_ENDS = {end for pair in known.ENDS for end in pair if len(end) > 1}
_LINES = ("LineString", "MultiLineString", "MultiPoint")
# How many items of a list are looked at to tell what it holds.
_GLANCE = 12


class Flattener:
    def __init__(self, options: ReadOptions, skipped: Counter[str]) -> None:
        self._skipped = skipped
        # The keys that parents have given, and those of the points themselves.
        self.inherited: set[str] = set()
        self.own: set[str] = set()
        # What a GeoJSON document declares.
        self.crs: str | None = None
        where = ReadOptions(
            lat_column=options.lat_column,
            place_column=options.place_column,
            path_column=options.path_column,
            geometry_column=options.geometry_column or options.polyline_column,
        )
        # An option may name a key together with its parents.
        given = given_keys(where) | {
            known.key_of(name.rpartition(".")[2])
            for name in vars(where).values()
            if isinstance(name, str)
        }
        self._says_where = cache(lambda key: _is_among(key, _WHERE | given, known.LAT[0]))
        self._says_when = cache(lambda key: _is_among(key, _WHEN, known.TIME[0] | {"at"}))

    def records(self, value: Any, line: int | None) -> Iterator[Record]:
        if isinstance(value, dict) and line is None and not self._has(value, self._says_where):
            # No key is known, so let the only list show what the columns are.
            lists = [each for each in value.values() if isinstance(each, list)]
            lists = [each for each in lists if not each or isinstance(each[0], dict)]
            value = lists[0] if len(lists) == 1 else value
        return self._within(value, "parent", {}, line or 1, whole=line is None)

    def _within(
        self, node: Any, name: str, around: Record, number: int, whole: bool = False
    ) -> Iterator[Record]:
        """`node` is item `number` of the list called `name`."""
        if isinstance(node, list):
            around = around if whole else self._inherit(around, {"list": str(number)}, name)
            for index, item in enumerate(node, 1):
                yield from self._within(item, name, around, index)
            return
        if not isinstance(node, dict):
            self._skipped["not a JSON object"] += 1
            return
        # Most records are flat, and numbers were kept as text.
        if _is_plain(node) and around.keys().isdisjoint(node):
            self.own.update(node)
            yield around | {key: value.strip() for key, value in node.items()}
            return
        cells: Record = {}
        lists: dict[str, Any] = {}
        self._split(node, "", cells, lists)
        timed = {key: each for key, each in lists.items() if self._has(each, self._says_when)}
        # A point may list things near it, such as venues. Those have no times.
        if not lists or not (timed or whole or _COORDINATES.isdisjoint(map(known.key_of, cells))):
            if node.get("type") != "FeatureCollection":
                shared = {f"parent.{key}" if key in cells else key: around[key] for key in around}
                self.own.update(cells)
                yield shared | cells
            return
        if "FeatureCollection" in cells.values():
            self.crs = cells.get("crs.properties.name", self.crs)
            cells = {}
        if timed and len(timed) < len(lists):
            self._skipped["in a list without times"] += sum(
                len(each) for key, each in lists.items() if key not in timed
            )
        around = self._inherit(around, cells if whole else cells | {"list": str(number)}, name)
        for key, items in (timed or lists).items():
            inner = self._inherit(around, {"key": key}, name) if len(timed or lists) > 1 else around
            name_of_items = key.rpartition(".")[2] or name
            if isinstance(items, dict):
                for index, (label, item) in enumerate(items.items(), 1):
                    labelled = self._inherit(inner, {"key": label}, name_of_items)
                    yield from self._within(item, name_of_items, labelled, index)
            else:
                yield from self._within(items, name_of_items, inner, 1, whole=True)

    def _inherit(self, around: Record, cells: Record, name: str) -> Record:
        """A parent's id and name are called after its list, as in users.id."""
        added = {
            f"{name}.{key}" if key in ("id", "name") or key in around else key: cell_text(value)
            for key, value in cells.items()
        }
        self.inherited.update(added, (f"parent.{key}" for key in added))
        return added | around if around.keys() & added.keys() else around | added

    def _split(
        self, node: dict[str, Any], prefix: str, cells: Record, lists: dict[str, Any]
    ) -> None:
        """Sorts what is in an object into plain cells and collections of points."""
        if not prefix and (node.get("type") == "Feature" or _is_geometry(node.get("geometry"))):
            node = _feature(node)
        elif not prefix and _is_geometry(node) and len(node) < 4:
            node = _feature({"geometry": node})
        elif self._is_keyed(node):
            lists[prefix[:-1]] = node
            return
        node = _with_records_for_columns(node)
        for key, value in node.items():
            if isinstance(value, dict) and len(value) == 1 and next(iter(value))[:1] == "$":
                # MongoDB wraps dates and ids.
                (value,) = value.values()
            if isinstance(value, dict) and not _is_geometry(value):
                self._split(value, f"{prefix}{key}.", cells, lists)
            elif isinstance(value, list) and self._has(value, self._says_where):
                lists[prefix + key] = value
            else:
                cells[cell_text(prefix + key)] = cell_text(value)

    def _is_keyed(self, node: dict[str, Any]) -> bool:
        """Whether the keys are data, such as people's names, and each has points under it."""
        first = dict(islice(node.items(), _GLANCE))
        filled = [each for each in first.values() if each]
        return (
            len(filled) > 1
            and _ENDS.isdisjoint(map(known.key_of, first))
            and all(isinstance(each, dict) for each in filled)
            and all(self._has(each, self._says_where) for each in filled)
            and all(self._has(each, self._says_when) for each in filled)
        )

    def _has(self, node: Any, test: Callable[[str], bool]) -> bool:
        """Whether some key within passes the test."""
        if isinstance(node, list):
            # The first items may all be of other kinds.
            spread = node[_GLANCE :: len(node) // _GLANCE + 1]
            return any(self._has(item, test) for item in node[:_GLANCE] + spread)
        return isinstance(node, dict) and (
            any(map(test, islice(node, 200)))
            or any(self._has(value, test) for value in islice(node.values(), 200))
        )


def _is_plain(node: dict[str, Any]) -> bool:
    try:
        return "".join([*node, *node.values()]).isascii()
    except TypeError:
        return False


def _is_among(name: str, keys: frozenset[str], words: frozenset[str]) -> bool:
    return known.key_of(name) in keys or not words.isdisjoint(known.words_of(name))


def _is_geometry(value: Any) -> bool:
    return isinstance(value, dict) and "type" in value and "coordinates" in value


def _with_records_for_columns(node: dict[str, Any]) -> dict[str, Any]:
    """Some files give a list for each column, or name the columns beside lists of cells."""
    # pandas writes each column as an object, with the rows' numbers for keys.
    if node and all(isinstance(each, dict) and "0" in each for each in node.values()):
        node = {key: list(each.values()) for key, each in node.items()}
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    rest = {key: value for key, value in node.items() if key not in lists}
    for key, names in lists.items():
        if key in ("columns", "fields", "header") and all(isinstance(n, str) for n in names):
            for rows in lists.values():
                if all(isinstance(row, list) and len(row) == len(names) for row in rows):
                    return rest | {"rows": [dict(zip(names, row, strict=True)) for row in rows]}
        if known.key_of(key) in known.LAT[0] | known.Y[0] and isinstance(names[0], str):
            columns = {name: cells for name, cells in lists.items() if len(cells) == len(names)}
            rows = list(zip(*columns.values(), strict=True))
            return rest | {"rows": [dict(zip(columns, row, strict=True)) for row in rows]}
    return node


def _feature(feature: dict[str, Any]) -> dict[str, Any]:
    properties, geometry = feature.get("properties"), feature.get("geometry")
    record = {"id": feature["id"]} if "id" in feature else {}
    if feature.get("type") != "Feature":
        record |= {key: value for key, value in feature.items() if key != "geometry"}
    if isinstance(properties, dict):
        record.pop("properties", None)
        record |= properties
    # Exports often repeat the coordinates as properties. The geometry is what counts.
    record = {key: value for key, value in record.items() if key.lower() not in _COORDINATES}
    if isinstance(geometry, dict) and isinstance(parts := geometry.get("geometries"), list):
        lines = [
            each["coordinates"] for each in parts if _is_geometry(each) and each["type"] in _LINES
        ]
        record["polyline"] = lines
    if isinstance(geometry, dict) and isinstance(position := geometry.get("coordinates"), list):
        if geometry.get("type") == "Point" and len(position) > 1:
            record |= {"longitude": position[0], "latitude": position[1]}
        elif geometry.get("type") in _LINES:
            record["polyline"] = position
    return record


def cell_text(value: object) -> str:
    if isinstance(value, (list, dict)):
        value = json.dumps(value, ensure_ascii=False)
    text = "" if value is None else str(value).strip()
    # JSON can spell half of a surrogate pair, which is not text.
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
