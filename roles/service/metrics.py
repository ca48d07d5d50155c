"""An optional HTTP endpoint: /metrics for Prometheus, and /health."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Sequence

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from hushpath.protocol.errors import Fault, InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.declines import Decline
from hushpath.protocol.text import printable
from hushpath.roles.vitals import Vitals
from hushpath.transports.failures import cannot_listen

_REQUEST_SECONDS = 5.0
_MOST_REQUESTS = 32
_MOST_PROBLEMS = 50
_LONGEST_REQUEST = 8_192


class _Collector(Collector):
    """Adds up the roles of one process. No label names a party, a task or a place."""

    def __init__(self, read: Callable[[], Sequence[Vitals]]) -> None:
        self._read = read

    def collect(self) -> Iterator[Metric]:
        vitals = self._read()
        counters = [each.counters for each in vitals]
        peers = sum((each.peers for each in vitals), Counter[str]())
        for role in (Role.WORKER, Role.FOG, Role.TELLER):
            yield GaugeMetricFamily(f"hushpath_{role!s}s", f"Enrolled {role!s}s.", peers[str(role)])
        yield GaugeMetricFamily("hushpath_tasks", "Running tasks.", sum(v.tasks for v in vitals))
        yield GaugeMetricFamily(
            "hushpath_healthy", "1 if healthy.", not any(v.problems for v in vitals)
        )
        yield GaugeMetricFamily(
            "hushpath_certificate_expiry_seconds",
            "When the first certificate runs out, as a Unix time.",
            min(each.expires for each in vitals),
        )
        yield CounterMetricFamily("hushpath_levels", "Levels.", sum(c.levels for c in counters))
        yield CounterMetricFamily(
            "hushpath_dropouts", "Participants gone silent.", sum(c.dropouts for c in counters)
        )

        counted = sum((each.counted for each in counters), Counter[tuple[str, str]]())
        ended = CounterMetricFamily("hushpath_tasks_ended", "Tasks that ended.", labels=["state"])
        for state in ("done", "partial", "failed", "cancelled"):
            ended.add_metric([state], counted["tasks_ended", state])
        yield ended

        declines = CounterMetricFamily("hushpath_declines", "Declined tasks.", labels=["reason"])
        for reason in map(str, Decline):
            declines.add_metric([reason], counted["declines", reason])
        yield declines
        yield CounterMetricFamily(
            "hushpath_runs_missed", "Runs that never began.", counted["runs_missed", ""]
        )

        traffic = CounterMetricFamily("hushpath_bytes", "Message bytes.", labels=["direction"])
        traffic.add_metric(["in"], sum(each.bytes_in for each in counters))
        traffic.add_metric(["out"], sum(each.bytes_out for each in counters))
        yield traffic

        rejected = CounterMetricFamily("hushpath_rejected", "Dropped messages.", labels=["fault"])
        for fault in Fault:
            rejected.add_metric([fault], sum(each.rejected[fault] for each in counters))
        rejected.add_metric(["transport"], sum(each.dropped_by_transport for each in vitals))
        yield rejected

        rounds = SummaryMetricFamily("hushpath_round_seconds", "Round times.", labels=["round"])
        for each in counters:
            for stage, count in each.rounds.items():
                rounds.add_metric([stage], count, each.round_seconds[stage])
        yield rounds


@contextlib.asynccontextmanager
async def serving_metrics(address: str, read: Callable[[], Sequence[Vitals]]) -> AsyncIterator[str]:
    """`address` is PORT, for loopback, or HOST:PORT. Gives the URL.

    It answers from the roles' own event loop, so a stuck loop fails the health check.
    """
    registry = CollectorRegistry()
    registry.register(_Collector(read))
    ProcessCollector(registry=registry)
    slots = asyncio.Semaphore(_MOST_REQUESTS)

    def respond(target: bytes) -> tuple[str, bytes]:
        if target == b"/metrics":
            return "200 OK", generate_latest(registry)
        if target != b"/health":
            return "404 Not Found", b"try /metrics or /health\n"
        problems = [printable(problem) for each in read() for problem in each.problems]
        if not problems:
            return "200 OK", b"ok\n"
        if len(problems) > _MOST_PROBLEMS:
            problems[_MOST_PROBLEMS:] = [f"and {len(problems) - _MOST_PROBLEMS} more"]
        return "503 Service Unavailable", "\n".join([*problems, ""]).encode()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        broken = (OSError, EOFError, IndexError, asyncio.LimitOverrunError)
        with contextlib.closing(writer), contextlib.suppress(*broken):
            if not slots.locked():
                async with slots, asyncio.timeout(_REQUEST_SECONDS):
                    target = (await reader.readuntil(b"\r\n\r\n")).split()[1].partition(b"?")[0]
                    status, body = respond(target)
                    head = (
                        f"HTTP/1.0 {status}\r\nContent-Length: {len(body)}\r\n"
                        "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n\r\n"
                    )
                    writer.write(head.encode() + body)
                    await writer.drain()

    host, _, port = address.rpartition(":")
    host = host or "127.0.0.1"
    try:
        server = await asyncio.start_server(
            answer, host.strip("[]"), int(port), limit=_LONGEST_REQUEST
        )
    except (ValueError, OverflowError):
        raise InputError(f"metrics must be PORT or HOST:PORT, not {address!r}") from None
    except OSError as error:
        raise cannot_listen(f"{address} for metrics", error, str(error.strerror)) from None
    with contextlib.closing(server):
        yield f"http://{host}:{server.sockets[0].getsockname()[1]}"
