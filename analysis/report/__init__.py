"""Writes a result as a page, GeoJSON, CSV or JSON."""

from hushpath.analysis.report.files import check_destination, write_result

__all__ = ["check_destination", "write_result"]
