"""Follows one visit of a worker, until every task that its fog node lists has an outcome."""

from hushpath.protocol.wire.visits import Opening, Visit

# When a fog node has no keys from the teller yet, there is no better time to name.
_RETRY_SECONDS = 300.0
_REASONS: dict[int, str] = {
    Opening.CLOSED: "it takes no more uploads",
    Opening.NEEDS_CONNECTION: "its method needs a worker that stays connected",
}


class Visiting:
    def __init__(self) -> None:
        self.listed: dict[bytes, int] | None = None
        self.uploaded: set[bytes] = set()
        self.next_ask = 0.0

    def outcome(
        self, opens: dict[bytes, float], declined: dict[bytes, str], now: float
    ) -> Visit | None:
        """`opens` has, for each task that the worker is in, when it takes uploads."""
        if self.listed is None:
            return None
        earlier, waiting, skipped = [], {}, {}
        for task_id, opening in self.listed.items():
            name = task_id.hex()
            if task_id in self.uploaded:
                continue
            if opening == Opening.UPLOADED:
                earlier.append(name)
            elif task_id in declined:
                skipped[name] = declined[task_id]
            elif opening == Opening.NOT_YET:
                waiting[name] = now + _RETRY_SECONDS
            elif opening != Opening.OPEN:
                skipped[name] = _REASONS.get(opening, "it needs a later version of Hushpath")
            elif opens.get(task_id, 0.0) > now:
                waiting[name] = opens[task_id]
            else:
                return None
        uploaded = tuple(sorted(task_id.hex() for task_id in self.uploaded))
        return Visit(
            uploaded=uploaded, uploaded_earlier=tuple(earlier), waiting=waiting, skipped=skipped
        )
