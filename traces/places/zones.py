"""Reads named polygons from GeoJSON."""

import json
from pathlib import Path
from typing import Any

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import Polygon, Zone, Zones
from hushpath.traces.formats.files import read_bytes, to_utf8
from hushpath.traces.places.names import normal_name

MAX_ZONES_BYTES = 64 * 2**20
_NAME_PROPERTIES = ("name", "zone", "zone_name", "label", "title", "district", "nom", "nombre")


def read_zones(path: Path, name_property: str | None = None) -> Zones:
    """Features of one name make one zone."""
    content = read_bytes(path, MAX_ZONES_BYTES)
    try:
        features, guessed = _features(content)
        key = name_property or _name_property([properties for _, properties, _ in features])
        zones: dict[str, list[Polygon]] = {}
        for number, properties, polygons in features:
            name = properties.get(key)
            if not isinstance(name, str | int | float) or not str(name).strip():
                raise InputError(
                    f"feature {number} has no {key!r} to name it: choose a property with "
                    f"--zone-property{_listing(properties)}"
                )
            zones.setdefault(normal_name(str(name)), []).extend(polygons)
        if guessed and not all(name.isascii() for name in zones):
            raise InputError("its names are not UTF-8 text: save it again as UTF-8")
        if any("\ud800" <= char <= "\udfff" for name in zones for char in name):
            raise InputError("a zone's name is not valid text")
        return Zones(tuple(Zone(name, tuple(polygons)) for name, polygons in zones.items()))
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None


def read_area(path: Path) -> Zones:
    """All of a file's polygons as one zone, whatever their names."""
    content = read_bytes(path, MAX_ZONES_BYTES)
    try:
        features, _ = _features(content)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    return Zones((Zone("area", tuple(each for _, _, polygons in features for each in polygons)),))


def shape_of(zone: Zone) -> Any:
    """Real borders often cross themselves, and their parts overlap, so they are mended."""
    import shapely

    try:
        parts = [shapely.Polygon(rings[0], rings[1:]) for rings in zone.polygons]
        return shapely.union_all(
            shapely.make_valid(parts, method="structure", keep_collapsed=False)
        )
    except (ValueError, TypeError, IndexError, shapely.errors.ShapelyError):
        raise InputError(f"the zone {zone.name!r} is not a valid polygon") from None


def _features(content: bytes) -> tuple[list[tuple[int, dict[str, Any], list[Polygon]]], bool]:
    """The number, properties and polygons of each feature that has any."""
    text, guessed = to_utf8(content)
    try:
        document = json.loads(text)
        listed = document.get("features", [document]) if isinstance(document, dict) else document
        features = []
        for number, feature in enumerate(listed if isinstance(listed, list) else (), 1):
            if isinstance(feature, dict) and (
                polygons := _polygons(feature.get("geometry", feature), number)
            ):
                properties = {"id": feature["id"]} if "id" in feature else {}
                if isinstance(feature.get("properties"), dict):
                    properties |= feature["properties"]
                features.append((number, properties, polygons))
    except InputError:
        raise
    except json.JSONDecodeError as problem:
        raise InputError(f"line {problem.lineno:,} is not valid GeoJSON: {problem.msg}") from None
    except (ValueError, RecursionError):
        raise InputError("it is not valid GeoJSON") from None
    if not features:
        raise InputError("it has no Polygon or MultiPolygon")
    return features, guessed is not None


def _polygons(geometry: Any, number: int) -> list[Polygon]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    try:
        if kind == "GeometryCollection":
            return [each for part in geometry["geometries"] for each in _polygons(part, number)]
        if kind not in ("Polygon", "MultiPolygon"):
            return []
        listed = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        return [tuple(_ring(ring, number) for ring in rings) for rings in listed if rings]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"feature {number} is not a valid polygon") from None


def _ring(positions: Any, number: int) -> tuple[tuple[float, float], ...]:
    ring = [(float(lon), float(lat)) for lon, lat, *_ in positions]
    if not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in ring):
        raise InputError(
            f"feature {number} is not in degrees of longitude, latitude: export it as WGS 84"
        )
    if len(set(ring)) < 3:
        raise InputError(f"feature {number} has a ring of fewer than three corners")
    if any(180 < abs(ring[index][0] - ring[index - 1][0]) < 360 for index in range(len(ring))):
        raise InputError(
            f"feature {number} has an edge across more than 180 degrees: split a zone that "
            "crosses the 180th meridian there, or add corners to a long edge"
        )
    return tuple(ring if ring[0] == ring[-1] else [*ring, ring[0]])


def _name_property(properties: list[dict[str, Any]]) -> str:
    keys = list(dict.fromkeys(key for each in properties for key in each))
    for wanted in _NAME_PROPERTIES:
        for key in keys:
            if key.strip().lower() == wanted:
                return key
    texts = [key for key in keys if all(isinstance(each.get(key), str) for each in properties)]
    for found in ([key for key in keys if "name" in key.lower()], texts, keys):
        if len(found) == 1:
            return found[0]
        if found:
            break
    raise InputError(f"say which property names a zone, with --zone-property{_listing(keys)}")


def _listing(keys: Any) -> str:
    return f" (there are {', '.join(repr(key[:30]) for key in list(keys)[:12]) or 'none'})"
