"""The user's own streets, rivers, districts and landmarks, read from GeoJSON."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import shapely
from shapely.geometry import shape

from hushpath.protocol.errors import InputError
from hushpath.protocol.text import printable
from hushpath.traces.formats.files import read_bytes, to_utf8
from hushpath.traces.places.names import normal_name

MAX_BYTES = 64 * 2**20
MAX_FEATURES = 200_000
_LONGEST_NAME = 60

Kind: TypeAlias = Literal["area", "water", "street", "road", "river", "point"]

_NAME_KEYS = ("name", "label", "title", "nom", "nome", "nombre", "naam")
# A city's own layers often call the name after the thing.
_THING_KEYS = ("station", "stop", "street", "zone", "district", "neighborhood", "neighbourhood")
# ArcGIS exports an empty field so.
_NO_VALUE = "<Null>"
# OpenStreetMap's tags, and the classes of Geofabrik and Natural Earth.
_CLASS_KEYS = ("natural", "highway", "fclass", "featurecla", "class", "kind", "type")
_WATER = re.compile(
    r"\b(water|river|riverbank|stream|creek|canal|lake|pond|reservoir|bay|sea|ocean)\b"
)
_MAIN_ROAD = re.compile(r"\b(motorway|trunk|primary|secondary|major)\b")


@dataclass(frozen=True, eq=False)
class Feature:
    kind: Kind
    geometry: Any
    name: str | None
    # By any of these, a place that is only a name may be found.
    properties: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Background:
    features: tuple[Feature, ...]

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree([feature.geometry for feature in self.features])

    def locate(self, names: Iterable[str]) -> dict[str, Feature]:
        """The point or area of each name, by the one property that matches the most names."""
        wanted = {normal_name(name).casefold(): name for name in names}
        by_property: dict[str, dict[str, list[Feature]]] = {}
        for feature in self.features:
            for key, value in feature.properties.items():
                if name := wanted.get(value.casefold()):
                    by_property.setdefault(key, {}).setdefault(name, []).append(feature)
        best = max(by_property.values(), key=len, default={})
        return {name: min(found, key=lambda it: it.kind != "point") for name, found in best.items()}


_File: TypeAlias = str | PathLike[str]
Layers: TypeAlias = _File | Sequence[_File] | Background | None


def as_background(given: Layers) -> Background | None:
    if given is None or isinstance(given, Background):
        return given
    files = given if isinstance(given, list | tuple) else [given]
    features: list[Feature] = []
    for file in files:
        if not isinstance(file, str | PathLike):
            raise InputError("the background must be the path of a GeoJSON file, or a list of them")
        features += read_background(file).features
    return Background(tuple(features)) if features else None


def read_background(path: str | PathLike[str]) -> Background:
    content = read_bytes(Path(path).expanduser(), MAX_BYTES)
    try:
        text, guessed = to_utf8(content)
        features = tuple(_features(_listed(text)))
        if not features:
            raise InputError("it has no point, line or polygon")
        if guessed and not all((feature.name or "").isascii() for feature in features):
            raise InputError("its names are not UTF-8 text: save it again as UTF-8")
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    return Background(features)


def _listed(text: bytes) -> list[Any]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as problem:
        raise InputError(f"line {problem.lineno:,} is not valid GeoJSON: {problem.msg}") from None
    except (ValueError, RecursionError):
        raise InputError("it is not valid GeoJSON") from None
    if isinstance(document, dict) and document.get("type") == "Topology":
        raise InputError("it is TopoJSON: export it as GeoJSON")
    listed = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(listed, list):
        raise InputError("it is not valid GeoJSON")
    if len(listed) > MAX_FEATURES:
        raise InputError(f"it has over {MAX_FEATURES:,} features: cut it to the area of the task")
    return listed


def _features(listed: list[Any]) -> Iterator[Feature]:
    for number, feature in enumerate(listed, 1):
        if not isinstance(feature, dict):
            raise InputError(f"feature {number} is not a GeoJSON object")
        given = feature.get("properties")
        properties = {
            key.strip().lower(): normal_name(str(value).rstrip("\0"))
            for key, value in (given.items() if isinstance(given, dict) else ())
            if isinstance(value, str | int) and not isinstance(value, bool) and value != _NO_VALUE
        }
        if isinstance(feature.get("id"), str | int):
            properties.setdefault("id", str(feature["id"]))
        for geometry in _geometries(feature.get("geometry", feature), number):
            kind = _kind(geometry, properties)
            findable = properties if kind in ("point", "area") else {}
            yield Feature(kind, geometry, _name(properties), findable)


def _geometries(given: Any, number: int) -> list[Any]:
    """A collection's members come singly, and a polygon that crosses itself is mended."""
    if given is None or (isinstance(given, dict) and given.get("coordinates") == []):
        return []
    try:
        with np.errstate(invalid="ignore"):
            geometry = shapely.force_2d(shape(given))
    except Exception:
        raise InputError(f"feature {number} has no valid geometry") from None
    if not (np.abs(shapely.get_coordinates(geometry)) <= (360, 90)).all():
        raise InputError(
            f"feature {number} is not in degrees of longitude, latitude: export it as WGS 84"
        )
    members = [geometry]
    while any(each.geom_type == "GeometryCollection" for each in members):
        members = list(shapely.get_parts(members))
    mended = shapely.make_valid(members, method="structure", keep_collapsed=False)
    return [each for each in mended if not each.is_empty]


def _kind(geometry: Any, properties: Mapping[str, str]) -> Kind:
    classes = " ".join(properties.get(key, "") for key in _CLASS_KEYS).lower()
    is_water = bool(properties.get("waterway") or properties.get("water") or _WATER.search(classes))
    match shapely.get_dimensions(geometry):
        case 0:
            return "point"
        case 1:
            return "river" if is_water else "road" if _MAIN_ROAD.search(classes) else "street"
        case _:
            return "water" if is_water else "area"


def _name(properties: Mapping[str, str]) -> str | None:
    # A number under `station` or `zone` is an id, and tells less than a `stop_name` does.
    things = [key for key in _THING_KEYS if not properties.get(key, "").isdigit()]
    keys = [*_NAME_KEYS, *things, *(key for key in properties if "name" in key), *_THING_KEYS]
    name = next(filter(None, map(properties.get, keys)), None)
    if name is None:
        return None
    return printable(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")
