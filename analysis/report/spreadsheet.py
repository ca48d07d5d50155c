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
    writer.writerow(["rank", "count", "low", "high", "state", *steps])
    for rank, hot in enumerate(top_paths(result, length), 1):
        names = [_FORMULA.sub("'", printable(name)) for name in hot.path]
        writer.writerow([rank, hot.count, hot.low, hot.high, result.state, *names])
    # Without the byte-order mark, Excel reads a legacy code page.
    return text.getvalue().encode("utf-8-sig")
