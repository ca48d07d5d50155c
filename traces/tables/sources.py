"""Opens each file of a source, finds its columns and reads its rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from hushpath.protocol.errors import InputError
from hushpath.traces.formats.archives import Unpacker, is_archive
from hushpath.traces.formats.detection import open_table
from hushpath.traces.formats.files import MAX_ROWS, read_bytes, unpacked_limit
from hushpath.traces.formats.folders import Expect, list_files
from hushpath.traces.formats.input_file import InputFile
from hushpath.traces.formats.table import Table, with_constants
from hushpath.traces.options import ReadOptions
from hushpath.traces.summary import ReadSummary, counted
from hushpath.traces.tables.cells import Batch, read_batches
from hushpath.traces.tables.columns import Columns, find_columns

# A folder's name in the form that Spark and Hive write, such as user_id=7.
_PARTITION = re.compile(r"(\w+)=(.*)")
_MOST_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class Part:
    """The rows of one file, and what its table said of them."""

    path: Path
    columns: Columns
    batches: list[Batch]
    unit: str
    personal: bool
    ordered: bool
    literal: frozenset[str]

    def __len__(self) -> int:
        return sum(len(batch.lines) for batch in self.batches)

    def traits(self) -> set[str]:
        """What files that are read together must share."""
        first, when = self.batches[0], self.columns.when
        found = {
            "time": first.times is not None and not when.order_only,
            "day": when.order_only,
            "place": first.names is not None,
            self.columns.where.shape.value: first.positions is not None,
        }
        return {trait for trait, present in found.items() if present}


class SourceReader:
    """Collects the parts of one read. A worker's `own` files may still be growing."""

    def __init__(self, options: ReadOptions, *, by_name: bool, own: bool) -> None:
        self.options, self.by_name, self.own = options, by_name, own
        self.summary = ReadSummary()
        self.parts: list[Part] = []
        # Why each file that might have held locations was passed over.
        self.refusals: list[str] = []
        self._passed_over = 0
        self._helpers: dict[type, Any] = {}
        self._loose: set[tuple[str, int]] = set()

    def read_files(self, sources: Sequence[Path]) -> None:
        try:
            for path, expect in list_files(sources):
                with self._allowing(expect):
                    self._read_file(path, expect)
        finally:
            for helper in self._helpers.values():
                helper.close()
        if self._passed_over:
            files = counted(self._passed_over, "file")
            self.summary.notes.append(f"Passed over {files}: empty or not data.")
        self.summary.warnings += [f"passed over {each}" for each in self.refusals[:_MOST_NAMED]]
        if more := self.refusals[_MOST_NAMED:]:
            self.summary.warnings.append(f"passed over {len(more):,} more that could not be read")

    def read_table(self, path: Path, table: Table) -> None:
        summary, options = self.summary, self.options
        with _blaming(path):
            columns = find_columns(table, options, by_name=self.by_name, own=self.own)
            batches, points = [], summary.points
            for batch in read_batches(table, columns, options.time_unit):
                batches.append(batch)
                points += len(batch.lines)
                if points > MAX_ROWS:
                    raise InputError(f"there are more points than the limit of {MAX_ROWS:,}")
        if not batches:
            self._passed_over += 1
            return
        time = columns.when.roles.get("time")
        part = Part(
            path=path,
            columns=columns,
            batches=batches,
            unit=table.unit,
            personal=table.personal,
            # Points that share their parent's time have only their order.
            ordered=table.ordered or (time is not None and table.names[time] in table.inherited),
            literal=frozenset(table.literal),
        )
        if self.parts and (different := self.parts[0].traits() ^ part.traits()):
            raise unlike(self.parts[0], part, max(different))
        self.parts.append(part)
        summary.points = points
        self._record(part, table)

    def _read_file(self, path: Path, expect: Expect) -> None:
        if expect is Expect.NOTHING:
            self._passed_over += 1
            return
        content = read_bytes(path, growing=self.own)
        if not is_archive(content):
            self._loose.add(_mark(path, content))
            self._read_content(path, content, growing=self.own)
            return
        size = path.stat().st_size or len(content)
        for inner, promise, member in Unpacker(path, unpacked_limit(size)).members(path, content):
            # An archive is often left beside what was unpacked from it.
            mark = _mark(inner, member)
            if promise is Expect.NOTHING or (expect is Expect.PERHAPS and mark in self._loose):
                self._passed_over += 1
                continue
            with self._allowing(max(expect, promise)):
                self._read_content(inner, member, growing=False)

    def _read_content(self, path: Path, content: bytes, *, growing: bool) -> None:
        # Google's Takeout keeps settings and the like beside the history.
        with self._allowing(Expect.PERHAPS if "Takeout" in path.parts else Expect.DATA):
            with _blaming(path):
                table = open_table(InputFile(content, self.options, growing, self._helpers))
            if table is None:
                self._passed_over += 1
                return
            found = filter(None, map(_PARTITION.fullmatch, path.parent.parts))
            keys = {each[1]: unquote(each[2]) for each in found}
            # Hive's word for a missing value.
            keys = {
                key: value.replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in keys.items()
            }
            self.read_table(path, with_constants(table, keys) if keys else table)

    @contextmanager
    def _allowing(self, expect: Expect) -> Iterator[None]:
        try:
            yield
        except InputError as problem:
            if expect is Expect.DATA:
                raise
            self.refusals.append(str(problem))

    def _record(self, part: Part, table: Table) -> None:
        summary, columns = self.summary, part.columns
        summary.files += 1
        summary.rows += sum(batch.rows for batch in part.batches) + table.skipped.total()
        summary.dropped += table.skipped
        for role, label in columns.labels.items():
            if label not in summary.columns.setdefault(role, []):
                summary.columns[role].append(label)
        summary.notes += [note for note in columns.notes if note not in summary.notes]
        for warning in columns.warnings:
            if not any(each.endswith(warning) for each in summary.warnings):
                summary.warnings.append(f"{part.path}: {warning}")
        if table.guessed_encoding and "place" in part.traits():
            summary.warnings.append(
                f"{part.path} is not UTF-8 and was read as {table.guessed_encoding}: "
                "if names look wrong, give --encoding"
            )


def unlike(one: Part, other: Part, role: str) -> InputError:
    remedy = {"worker": ", or give --worker-per file", "time": ", or give --time-column none"}
    return InputError(
        f"only one of {one.path} and {other.path} has a {role} column: "
        f"files that are read together must be alike{remedy.get(role, '')}"
    )


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None


def _mark(path: Path, content: bytes) -> tuple[str, int]:
    return path.name, hash(content) if len(content) < 2**24 else len(content)
