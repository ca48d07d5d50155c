"""Structured logs. The library only emits records; a program decides where they go."""

import json
import logging
from collections.abc import Mapping
from datetime import UTC, datetime

from hushpath.protocol.text import printable

logger = logging.getLogger("hushpath")
logger.addHandler(logging.NullHandler())


def log(level: int, party: str, event: str, details: Mapping[str, object]) -> None:
    if logger.isEnabledFor(level):
        words = " ".join(f"{key}={_show(value)}" for key, value in details.items())
        fields = {"party": party, "event": event, **details}
        logger.log(level, "%s %s %s", party, event, words, extra={"hushpath": fields})


def _show(value: object) -> str:
    text = printable(f"{value:g}" if isinstance(value, float) else str(value))
    return f'"{text}"' if " " in text else text


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{_time(record)} {record.levelname.lower()} {record.getMessage().rstrip()}"


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = getattr(record, "hushpath", None) or {"event": record.getMessage()}
        return json.dumps({"time": _time(record), "severity": record.levelname.lower(), **fields})


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
