"""A result as CSV: one row for each of the top paths."""

import csv
import io

from hushpath.analysis.report.released import longest_length, top_paths
from hushpath.protocol.result import Result
from hushpath.protocol.text import printable


def to_csv(result: Result) -> bytes:
    length = longest_length(result) or result.task.length
    text = io.StringIO()
    # Quoted names stay whole in a spreadsheet that splits at semicolons, so no later part of a
    # name can begin a cell.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    steps = [f"place_{step}" for step in range(1, length + 1)]
    writer.writerow(["rank", "count", "low", "high", *steps])
    for rank, hot in enumerate(top_paths(result, length), 1):
        writer.writerow([rank, hot.count, hot.low, hot.high, *map(_as_text, hot.path)])
    # Without the byte-order mark, Excel reads a legacy code page.
    return text.getvalue().encode("utf-8-sig")


def _as_text(name: str) -> str:
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name
