"""A result as CSV: one row for each of the top paths."""

import csv
import io
import re

from hushpath.analysis.report.released import longest_length, top_paths
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import printable

# Where the decimal mark is a comma, a spreadsheet also begins a cell after each semicolon.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-+=@－＋＝＠])""")


def to_csv(result: Result) -> bytes:
    length = longest_length(result) or result.task.length
    text = io.StringIO()
    writer = csv.writer(text)
    steps = [f"place_{step}" for step in range(1, length + 1)]
    # Columns that only some results have come last, so that the others keep their positions.
    is_noisy = any(hot.raw is not None for hot in top_paths(result, length))
    of_path = ["raw", "chance", "maybe_noise"] if is_noisy else []
    of_result = ["certain", "doubt"] if is_noisy or result.doubt else []
    writer.writerow(["rank", "count", "low", "high", "state", *steps, *of_path, *of_result])
    for rank, hot in enumerate(top_paths(result, length), 1):
        later = [getattr(hot, name) for name in of_path]
        later += [getattr(result, name) for name in of_result]
        cells = map(_cell, (*hot.path, *later))
        writer.writerow([rank, hot.count, hot.low, hot.high, result.state, *cells])
    # Without the byte-order mark, Excel reads a legacy code page.
    return text.getvalue().encode("utf-8-sig")


def _cell(value: float | str | None) -> float | str | None:
    if isinstance(value, str):
        return _FORMULA.sub("'", printable(value))
    return str(value).lower() if isinstance(value, bool) else value
