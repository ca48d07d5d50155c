"""Which place a point lies in, and which places lie within a step of one another."""

import numpy as np

from hushpath.protocol.arrays import Flags, Floats, Ints
from hushpath.protocol.checks import check_number
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.places import Box, Grid, H3Cells, Places, Reach, Zones
from hushpath.traces.places.zones import shape_of

OUTSIDE = -1
MAX_REACH_PAIRS = 1_000_000
_EARTH_RADIUS_KM = 6371.0088


def locate(places: Grid | H3Cells | Zones, lat: Floats, lon: Floats) -> Ints:
    """The index of each point's place, or OUTSIDE."""
    if isinstance(places, Grid):
        return _in_grid(places, lat, lon)
    if isinstance(places, Zones):
        return _in_zones(places, lat, lon)
    known = _h3_numbers(places)
    order = np.argsort(known)
    # Bits 52 to 55 of an index hold its resolution.
    cells = h3_cells(lat, lon, int(known[0]) >> 52 & 15)
    found = order[np.minimum(np.searchsorted(known[order], cells), len(known) - 1)]
    return np.where(known[found] == cells, found, OUTSIDE)


def is_inside(places: Grid | H3Cells | Zones, lat: Floats, lon: Floats) -> Flags:
    return np.not_equal(locate(places, lat, lon), OUTSIDE)


def h3_cells(lat: Floats, lon: Floats, resolution: int) -> Ints:
    from h3.api.basic_int import latlng_to_cell

    cells = (latlng_to_cell(y, x, resolution) for y, x in zip(lat.data, lon.data, strict=True))
    return np.fromiter(cells, np.int64, len(lat))


def box_around(lat: Floats, lon: Floats) -> Box:
    """The smallest box with edges of four decimals, across the 180th meridian if need be."""
    west, east = lon.min(), lon.max()
    if east - west > 180 and np.ptp(lon % 360) < 180:
        west, east = lon[lon > 0].min(), lon[lon < 0].max()
    low = np.maximum(np.ceil(np.array([west, lat.min()]) * 1e4 - 1.001) / 1e4, [-180, -90])
    high = np.minimum(np.floor(np.array([east, lat.max()]) * 1e4 + 1.001) / 1e4, [180, 90])
    return Box(*low.tolist(), *high.tolist())


def reach_within(places: Places, km: float) -> Reach:
    """From each place, the places that a step of at most `km` could end in.

    Distances are between the places' bounding boxes, so no such step is ever ruled out.
    """
    check_number("the longest step in km", km, 0, 20_040)
    west, south, east, north = np.radians(_bounds(places)).T
    middle, half_width = (west + east) / 2, (east - west) / 2
    narrowest = np.cos(np.maximum(abs(south), abs(north)))
    # The margin keeps places that touch within reach of each other despite rounding.
    angle = min(km / _EARTH_RADIUS_KM + 1e-9, np.pi)
    lists, pairs = [], 0
    for place in range(len(west)):
        near = np.flatnonzero((south <= north[place] + angle) & (north >= south[place] - angle))
        up = np.maximum(south[near] - north[place], south[place] - north[near]).clip(0)
        apart = abs((middle[near] - middle[place] + np.pi) % (2 * np.pi) - np.pi)
        across = (apart - half_width[near] - half_width[place]).clip(0)
        shrink = narrowest[near] * narrowest[place]
        haversine = np.sin(up / 2) ** 2 + shrink * np.sin(across / 2) ** 2
        lists.append(near[haversine <= np.sin(angle / 2) ** 2])
        pairs += len(lists[-1])
        if pairs > MAX_REACH_PAIRS:
            raise InputError(
                f"more than {MAX_REACH_PAIRS:,} pairs of places lie within {km:g} km: "
                "lower --max-step-km or use fewer places"
            )
    return Reach.of(lists)


def beyond_reach(paths: Ints, reach: Reach) -> int:
    """How many of the paths take a step that `reach` rules out."""
    counts = np.frombuffer(reach.counts, "<u2")
    origins = np.repeat(np.arange(len(counts)), counts)
    allowed = origins * len(counts) + np.frombuffer(reach.successors, "<u2")
    taken = paths[:, :-1] * len(counts) + paths[:, 1:]
    return int((~np.isin(taken, allowed)).any(axis=1).sum())


def _in_grid(grid: Grid, lat: Floats, lon: Floats) -> Ints:
    box = grid.box
    # -180 and 180 are one meridian.
    if box.west == -180 and box.east < 180:
        lon = np.where(lon == 180, -180, lon)
    across = np.subtract(lon, box.west, dtype=np.float64)
    across[lon < box.west] += 360
    inside = (across <= box.width) & (lat >= box.south) & (lat <= box.north)
    rows = _band((lat - box.south) / (box.north - box.south), grid.rows)
    return np.where(inside, rows * grid.columns + _band(across / box.width, grid.columns), OUTSIDE)


def _band(share: Floats, count: int) -> Ints:
    # A point on an inner edge belongs to the cell that begins there, however the division rounds.
    scaled = share * count + 1e-9
    return scaled.clip(0, count - 1, out=scaled).astype(np.int64)


def _in_zones(zones: Zones, lat: Floats, lon: Floats) -> Ints:
    """Where zones touch or overlap, the first one wins."""
    import shapely

    found = np.full(len(lat), OUTSIDE, np.int64)
    order = np.argsort(lat)
    lat, lon = lat[order], lon[order]
    for index, (west, south, east, north) in enumerate(_bounds(zones)):
        rows = np.arange(np.searchsorted(lat, south), np.searchsorted(lat, north, side="right"))
        rows = rows[(lon[rows] >= west) & (lon[rows] <= east) & (found[order[rows]] == OUTSIDE)]
        if len(rows):
            shape = shape_of(zones.zones[index])
            shapely.prepare(shape)
            found[order[rows[shapely.intersects_xy(shape, lon[rows], lat[rows])]]] = index
    return found


def _h3_numbers(places: H3Cells) -> Ints:
    import h3

    try:
        valid = all(map(h3.is_valid_cell, places.names))
    except OverflowError:
        valid = False
    if not valid or len(set(map(h3.get_resolution, places.names))) > 1:
        raise InputError("the places must be H3 cells of one resolution")
    return np.array([int(name, 16) for name in places.names], np.int64)


def _bounds(places: Places) -> Floats:
    """West, south, east and north of each place. East may pass 180."""
    if isinstance(places, Grid):
        box = places.box
        row, column = np.divmod(np.arange(places.rows * places.columns), places.columns)
        width, height = box.width / places.columns, (box.north - box.south) / places.rows
        west, south = box.west + column * width, box.south + row * height
        return np.column_stack([west, south, west + width, south + height])
    if isinstance(places, Zones):
        outlines = [
            np.array(
                [point for rings in zone.polygons for ring in rings for point in ring] or [(0, 0)]
            )
            for zone in places.zones
        ]
    elif isinstance(places, H3Cells):
        from h3.api.basic_int import cell_to_boundary

        outlines = [
            np.array(cell_to_boundary(cell))[:, ::-1] for cell in _h3_numbers(places).tolist()
        ]
        for outline in outlines:
            if np.ptp(outline[:, 0]) > 180:
                outline[:, 0] %= 360
    else:
        raise InputError("--max-step-km needs places with coordinates, not a list of names")
    return np.array([[*outline.min(axis=0), *outline.max(axis=0)] for outline in outlines])
