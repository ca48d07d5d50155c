"""A worker's side of the secure sum: one state and one function for each round.

Each state keeps its reply, because a repeated request must get the same answer.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np
from msgspec import Struct

from hushpath.protocol.arrays import Flags, Ints, pack_flags, unpack_array, unpack_flags
from hushpath.protocol.errors import Fault, PeerError
from hushpath.protocol.peer_sum.masking import masks, shamir
from hushpath.protocol.peer_sum.masking.envelopes import (
    ENVELOPE_BYTES,
    SEALED_BYTES,
    Channel,
    Channels,
    ExpiredPeerError,
)
from hushpath.protocol.peer_sum.masking.masks import SECRET_BYTES, SECRET_ELEMENTS
from hushpath.protocol.peer_sum.noise import draw_noise, stated_shape
from hushpath.protocol.randomness import Entropy
from hushpath.protocol.task.levels import level_noise_epsilon
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sizing import (
    MAX_GUARDIANS,
    least_guardians,
    least_neighbours,
    least_t,
    ring_g,
)
from hushpath.protocol.wire import codec
from hushpath.protocol.wire.messages import Envelopes, Groups, Recovery, Release, Report, Shares

# As many as a message of the largest size can spell out.
_MOST_LINKS = 8 * codec.MAX_MESSAGE_BYTES


class Choice(Struct, frozen=True):
    """A participant's intention, drawn once for the level."""

    nodes: bytes
    size: int
    # The position of its own node among the chosen ones.
    own: int | None
    # The same for each further route. Two routes can share a prefix.
    others: tuple[int, ...] = ()


class Exchanging(Struct, frozen=True, tag=True):
    groups: Groups
    key_secret: bytes
    seed: bytes
    reply: Shares


class Reported(Struct, frozen=True, tag=True):
    peers: int
    # The wards whose shares this worker holds, and what their envelopes contained.
    wards: bytes
    contents: bytes
    reply: Report


class Released(Struct, frozen=True, tag=True):
    request: Recovery
    reply: Release


@dataclass(frozen=True, slots=True)
class _Layout:
    """A Groups message, unpacked. Columns are the nodes that take this worker's report."""

    certificates: list[bytes]
    guardians: Flags
    wards: Flags
    # Over all the chosen nodes.
    is_open: Flags
    sizes: Ints
    links: Flags

    @classmethod
    def of(cls, groups: Groups, choice: Choice) -> "_Layout":
        certificates = codec.unpack_list(groups.certificates)
        peers = len(certificates)
        rings = 1 if len(groups.group_sizes) == 4 else choice.size
        sizes = unpack_array(groups.group_sizes, "<u4", rings).astype(np.int64)
        open_rings = int(np.count_nonzero(sizes))
        if peers * choice.size > _MOST_LINKS:
            raise PeerError(Fault.OVERSIZED, "too many peers for so many nodes")
        links = unpack_flags(groups.links, peers * open_rings).reshape(peers, open_rings)
        sizes = np.broadcast_to(sizes, choice.size)
        is_open = sizes > 0
        return cls(
            certificates,
            unpack_flags(groups.guardians, peers),
            unpack_flags(groups.wards, peers),
            is_open,
            sizes[is_open],
            np.broadcast_to(links, (peers, int(np.count_nonzero(is_open)))),
        )


@dataclass(frozen=True, slots=True)
class Rounds:
    """What the rounds of one task need."""

    task: Task
    channels: Channels
    entropy: Entropy
    # A peer's fault that does not stop the round.
    on_refusal: Callable[[PeerError], None]

    def exchange(self, choice: Choice, groups: Groups, now: float) -> Exchanging:
        layout = _Layout.of(groups, choice)
        channels = self._channels(layout.certificates, now)
        self._check_safe(groups, layout, channels)

        context = masks.round_context(groups)
        secrets = shamir.random_elements(self.entropy, 2 * SECRET_ELEMENTS)
        packed = secrets.astype("<u2").tobytes()
        key_secret, seed = packed[:SECRET_BYTES], packed[SECRET_BYTES:]
        round_key = masks.round_key(key_secret, context).public_key().public_bytes_raw()
        contents = np.zeros((len(channels), len(secrets)), "<u2")
        holders = int(layout.guardians.sum())
        contents[layout.guardians] = shamir.split(secrets, groups.t, holders, self.entropy)
        sealed = [
            channel.seal(context, round_key, content.tobytes()) if channel else bytes(SEALED_BYTES)
            for channel, content in zip(channels, contents, strict=True)
        ]
        check = masks.seed_check(seed, context)
        reply = Shares(
            groups.task, groups.level, groups.attempt, round_key, check, b"".join(sealed)
        )
        return Exchanging(groups, key_secret, seed, reply)

    def report(self, choice: Choice, state: Exchanging, post: Envelopes, now: float) -> Reported:
        layout = _Layout.of(state.groups, choice)
        context = masks.round_context(post)
        peers = len(layout.certificates)
        senders = unpack_flags(post.senders, peers)
        envelopes = unpack_array(post.envelopes, f"V{ENVELOPE_BYTES}", int(senders.sum())).tolist()
        opened: dict[int, tuple[bytes, bytes]] = {}
        for peer, envelope in zip(np.flatnonzero(senders).tolist(), envelopes, strict=True):
            try:
                channel = self.channels.to(layout.certificates[peer], now)
                opened[peer] = channel.open(context, envelope)
            except PeerError as error:
                self.on_refusal(error)
        # Two peers with one key are one mask, and whoever holds that key knows both.
        holders = Counter([state.reply.round_key, *(key for key, _ in opened.values())])
        accepted = np.zeros(peers, np.bool_)
        round_keys, contents = [], []
        for peer, (round_key, content) in opened.items():
            if holders[round_key] > 1:
                self.on_refusal(PeerError(Fault.BAD_ENVELOPE, "a round key is not its own"))
                continue
            accepted[peer] = True
            round_keys.append(round_key)
            contents.append(content)

        links = layout.links[accepted]
        values = None
        # Recovery removes the self-mask, and then only the neighbours' shares hide the value.
        if (links.sum(axis=0) >= least_neighbours(self._least_g(layout))).all():
            is_neighbour: Flags = np.any(links, axis=1)
            neighbour_keys = list(compress(round_keys, is_neighbour.tolist()))
            key = masks.round_key(state.key_secret, context)
            masked = self._values(choice, layout, post.level).astype(np.uint32)
            masked += masks.pair_masks(key, neighbour_keys, links[is_neighbour], context)
            masked += masks.self_mask(state.seed, context, len(masked))
            values = masked.astype("<u4").tobytes()
        refused = pack_flags(senders & ~accepted)
        return Reported(
            peers,
            pack_flags(layout.wards & accepted),
            b"".join(compress(contents, layout.wards[accepted].tolist())),
            Report(post.task, post.level, post.attempt, refused, values),
        )

    @staticmethod
    def release(state: Reported, request: Recovery) -> Released:
        wards = unpack_flags(state.wards, state.peers)
        seeds = unpack_flags(request.seeds, state.peers)
        keys = unpack_flags(request.keys, state.peers)
        if (seeds & keys).any():
            raise PeerError(Fault.UNSAFE, "both secrets of one worker were asked for")
        if ((seeds | keys) & ~wards).any():
            raise PeerError(Fault.MALFORMED, "a share was asked for that this worker does not hold")
        held = np.frombuffer(state.contents, "u1").reshape(-1, 2, SECRET_BYTES)
        shares = held[np.column_stack([keys[wards], seeds[wards]])].tobytes()
        return Released(request, Release(request.task, request.level, request.attempt, shares))

    def _values(self, choice: Choice, layout: _Layout, level: int) -> Ints:
        values = np.zeros(choice.size, np.int64)
        if choice.own is not None:
            np.add.at(values, [choice.own, *choice.others], 1)
        values = values[layout.is_open]
        epsilon = level_noise_epsilon(self.task, level)
        if epsilon is not None:
            values += draw_noise(epsilon, stated_shape(self.task, layout.sizes), self.entropy)
        return values

    def _channels(self, certificates: list[bytes], now: float) -> list[Channel | None]:
        channels: list[Channel | None] = []
        for certificate in certificates:
            try:
                channels.append(self.channels.to(certificate, now))
            except ExpiredPeerError as error:
                self.on_refusal(error)
                channels.append(None)
        return channels

    def _least_g(self, layout: _Layout) -> int:
        return ring_g(self.task, int(layout.sizes.max(initial=0)))

    def _check_safe(self, groups: Groups, layout: _Layout, channels: list[Channel | None]) -> None:
        """The groups must keep what the signed task promises."""
        certified = [channel for channel in channels if channel]
        if len({each.peer for each in certified if each.peer != each.own}) < len(certified):
            raise PeerError(Fault.UNSAFE, "a peer is listed twice, or is this worker itself")
        guardians = int(layout.guardians.sum())
        participants = int(layout.sizes.max(initial=max(self.task.least_group, len(channels) + 1)))
        if not (
            least_guardians(self.task, participants) <= guardians <= MAX_GUARDIANS
            and least_t(guardians, self.task.collusion) <= groups.t <= guardians
        ):
            raise PeerError(Fault.UNSAFE, "too few guardians could unmask this worker")
        if len(layout.sizes):
            promised = np.minimum(2 * (self._least_g(layout) - 1), layout.sizes - 1)
            too_few = (layout.links.sum(axis=0) < promised).any()
            if too_few or layout.sizes.min() < self.task.least_group:
                raise PeerError(Fault.UNSAFE, "a group is smaller than the task promises")
