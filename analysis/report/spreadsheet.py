"""A result as CSV: one row for each of the top paths."""

import csv
import io
import re

from hushpath.analysis.report.geography.background import Background
from hushpath.analysis.report.table import Table, Value, result_table
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import printable

# Where the decimal mark is a comma, a spreadsheet also begins a cell after each semicolon.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-+=@－＋＝＠])""")


def to_csv(result: Result, background: Background | None = None) -> bytes:
    return table_csv(result_table(result, background))


def table_csv(table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table)
    writer.writerows(zip(*(map(_cell, column.values) for column in table.values()), strict=True))
    # Without the byte-order mark, Excel reads a legacy code page.
    return text.getvalue().encode("utf-8-sig")


def _cell(value: Value) -> Value:
    if isinstance(value, str):
        return _FORMULA.sub("'", printable(value))
    return str(value).lower() if isinstance(value, bool) else value
