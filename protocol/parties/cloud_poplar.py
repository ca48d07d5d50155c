"""A task with a teller, at the cloud: a level is merged only once the teller's share is in."""

from collections.abc import Collection, Mapping

import numpy as np
from msgspec.structs import astuple, replace

from hushpath.protocol.arrays import pack_flags
from hushpath.protocol.counting.tallies import make_tally
from hushpath.protocol.counting.trie import Candidates
from hushpath.protocol.errors import Fault, LevelError, PeerError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.machine.server_link import FOG_HEARTBEAT
from hushpath.protocol.parties.cloud_task import CloudTask, Ledger
from hushpath.protocol.poplar import vdaf
from hushpath.protocol.poplar.totals import add_shares
from hushpath.protocol.wire.messages import (
    AskShare,
    CloseUploads,
    CountShare,
    Message,
    Offer,
    Tally,
    TellerAddress,
    Turnout,
)
from hushpath.protocol.wire.status import FogStatus, TaskStatus


class PoplarTask(CloudTask):
    def __init__(self, offer: Offer, ledger: Ledger) -> None:
        super().__init__(offer, ledger)
        assert self.task.teller is not None
        self.teller = self.task.teller
        # Where fog nodes dial the teller. It repeats this, so nothing need be stored.
        self.teller_address: str | None = None
        # Per fog node: since when it has not heard a teller that the cloud does hear.
        self._cut_off_since: dict[str, float] = {}
        self._teller_share: CountShare | None = None

    @property
    def is_offered(self) -> bool:
        """The signed task carries the teller's certificate, so it waits until the teller comes."""
        return self.assignment.teller is not None

    @property
    def has_failed(self) -> bool:
        return super().has_failed or self.teller in self.ledger.missing

    def servers(self) -> list[tuple[Role, str]]:
        """The teller comes first, so that it has each level's candidates before a fog node asks."""
        return [(Role.TELLER, self.teller), *super().servers()]

    def reason_to_give_up(
        self, server: str, revoked: bool, heard: float, tellers: Collection[str], now: float
    ) -> str | None:
        if server == self.teller:
            if now >= self.expires and server not in tellers:
                return "the teller was still away when the task expired"
            # Nothing can be counted without it, so it is waited for as long as the task lives.
            return "its certificate was revoked" if revoked else None
        progress, patience = self.progress.get(server), self.task.timing.patience
        if progress is None or progress.stage != "teller" or self.teller not in tellers:
            self._cut_off_since.pop(server, None)
        elif now - self._cut_off_since.setdefault(server, now) > patience + FOG_HEARTBEAT:
            return (
                f"it could not reach the teller at {self.teller_address} for {patience:g} seconds"
            )
        return super().reason_to_give_up(server, revoked, heard, tellers, now)

    def close_if_complete(self, now: float) -> bool:
        """Whether uploads have just been closed early, since all that were expected are in."""
        expected, reports = self.task.expected_workers, self.progress.values()
        uploads = sum(each.answered for each in reports if each.stage == "uploads")
        if expected is None or uploads < expected or self.ledger.closed:
            return False
        self.ledger = replace(self.ledger, closed=now)
        return True

    def news_for_fogs(self) -> list[Message]:
        """Sent in answer to every `Progress`, which makes good any loss."""
        news: list[Message] = [CloseUploads(self.id)] if self.ledger.closed else []
        return news + ([TellerAddress(self.id, self.teller_address)] if self.teller_address else [])

    def request_for_teller(self) -> AskShare | None:
        """Once the fog nodes' shares are in. One that was lost is left out of the teller's too."""
        shares = self._next_level()
        if shares is None or self.state != "running":
            return None
        included = pack_flags(np.array([fog in shares for fog in self.fogs]))
        return AskShare(self.id, self.task.level_after(self.levels_done), included)

    def take_teller_share(self, share: CountShare) -> None:
        request = self.request_for_teller()
        if request is None or request.level != share.level:
            raise PeerError(Fault.OUT_OF_ROUND)
        vdaf.decode(share.values, len(self._candidates()))
        self._teller_share = share
        try:
            self._merge()
        except LevelError as error:
            self.give_up_on(self.teller, f"level {share.level} failed: {error}")

    def status(self, connected: Collection[str]) -> TaskStatus:
        teller = FogStatus(
            name=self.teller,
            connected=self.teller in connected,
            levels_done=self.levels_done,
            failure=self.ledger.missing.get(self.teller),
        )
        closes = self.ledger.closed or self.assignment.closes
        return replace(super().status(connected), teller=teller, uploads_close=closes)

    def _owed_since(self, done: int) -> float:
        return self.ledger.closed or self.assignment.closes or self.expires

    def _candidates(self) -> Candidates:
        level, everywhere = self.task.level_after(self.levels_done), self.task.region(self.teller)
        return Candidates.unpack(self.task, level, self.ledger.prefixes, everywhere)

    def _check(self, counts: Tally | CountShare) -> None:
        if counts.level != self.task.level_after(self.levels_done):
            raise PeerError(Fault.OUT_OF_ROUND)
        candidates = len(self._candidates())
        if isinstance(counts, CountShare) and candidates:
            vdaf.decode(counts.values, candidates)
        elif candidates or not isinstance(counts, Tally) or counts.paths or counts.estimates:
            # A fog node has a tally of its own only where there was nothing left to count.
            raise PeerError(Fault.WRONG_SENDER)

    def _as_tallies(
        self, counts: Mapping[str, Tally | CountShare]
    ) -> tuple[dict[str, Tally], int] | None:
        shares = [each for each in counts.values() if isinstance(each, CountShare)]
        if not shares:
            return super()._as_tallies(counts)
        tellers, self._teller_share = self._teller_share, None
        if tellers is None:
            return None
        candidates = self._candidates()
        estimates = add_shares(self.task, [*shares, tellers], len(candidates))
        totals = map(sum, zip(*(astuple(each.turnout) for each in shares), strict=True))
        turnout = replace(Turnout(*totals), seconds=max(each.turnout.seconds for each in shares))
        tally = make_tally(self.id, self.task, candidates, estimates, turnout, None)
        return {next(iter(counts)): tally}, sum(each.rejected for each in shares)
