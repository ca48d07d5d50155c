"""A worker's ledger, read from its state while it runs or not: what it joined, sent and spent."""

from collections.abc import Iterable
from pathlib import Path

from msgspec import Struct

from hushpath.protocol.errors import InputError
from hushpath.protocol.machine.party import NEVER, Store
from hushpath.protocol.parties.budget import (
    Charge,
    Restored,
    charge_for_restore,
    period_around,
    read_charges,
    spent_since,
)
from hushpath.protocol.task.methods import METHODS
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.wire.messages import Offer
from hushpath.protocol.wire.signed_task import read_assignment
from hushpath.roles.credentials import load_identity
from hushpath.roles.service.budget_home import Folders, folders_of
from hushpath.roles.worker import Allowance


class Entry(Struct, frozen=True, kw_only=True):
    task: str | None
    # When it first answered. None if it has not yet, or the time was not recorded.
    at: float | None
    method: str | None
    epsilon: float
    # False while the cost is only reserved.
    charged: bool
    running: bool
    sent: str


class WorkerLedger(Struct, frozen=True, kw_only=True):
    worker: str
    total_epsilon: float
    # In the present period, which without one is all time.
    spent: float
    reserved: float
    left: float
    renews: float | None
    spent_ever: float
    exact_tasks: int
    max_exact_tasks: int | None
    tasks: list[Entry]


def read_ledgers(
    keys: Iterable[Path], certificate: str | None, state: Path, policy: Policy, now: float
) -> list[WorkerLedger]:
    """`policy` serves for a worker that has not stored the one that it runs with."""
    ledgers = []
    with Folders() as found:
        for key in keys:
            identity = load_identity(key, certificate)
            folders = folders_of(key, identity.peer, state)
            stores = [store for store, _ in found.stores_of(identity, folders) if store.has("")]
            if not found.read:
                raise InputError(
                    f"{identity.name} has no state in {folders[0]}: if it has run, give --state"
                )
            ledgers.append(_ledger(identity.name, stores, policy, now))
    return ledgers


def _ledger(name: str, stores: Iterable[Store], policy: Policy, now: float) -> WorkerLedger:
    charges: dict[str, Charge] = {}
    joined: dict[str, Charge] = {}
    for position, store in enumerate(stores):
        charges = read_charges(store) | charges
        if position:
            continue
        if allowance := store.get("allowance", Allowance):
            policy = allowance.policy()
        for task, offer in store.scan("offer/", Offer):
            if now < (assignment := read_assignment(offer)).expires:
                joined[task] = Charge.of(assignment.task, None, None)
        if restored := store.get("restored", Restored):
            charges["restore"] = charge_for_restore(policy, charges.values(), restored.at)
    start, renews = period_around(policy, now)
    unanswered = {task: each for task, each in joined.items() if task not in charges}
    spent, reserved = spent_since(charges.values(), start), spent_since(unanswered.values(), start)
    entries = [
        Entry(
            task=None if charge.origin == "restore" else task,
            at=None if charge.origin == "earlier release" else charge.at,
            method=charge.method,
            epsilon=charge.epsilon,
            charged=task in charges,
            running=task in joined,
            sent=_sent(charge) if task in charges else "nothing yet",
        )
        for task, charge in (charges | unanswered).items()
    ]
    return WorkerLedger(
        worker=name,
        total_epsilon=policy.total_epsilon,
        spent=spent,
        reserved=reserved,
        left=max(0.0, policy.total_epsilon - spent - reserved),
        renews=None if renews == NEVER else renews,
        spent_ever=spent_since(charges.values(), -NEVER),
        exact_tasks=sum(each.exact_tasks for each in charges.values()),
        max_exact_tasks=policy.max_exact_tasks,
        tasks=sorted(entries, key=lambda each: (not each.charged, each.at or 0)),
    )


def _sent(charge: Charge) -> str:
    if charge.origin == "restore":
        return "unknown: the state came from a backup, so what was left counts as spent"
    if (method := METHODS.get(charge.method or "")) is None:
        return "not recorded by the version that answered"
    route = f"a route of {charge.length} places"
    if method.has_teller:
        sent = f"{route} in two shares, one for {charge.fog} and one sealed for {charge.teller}"
    elif method.leak:
        sent = (
            f"to {charge.fog}, masked votes on {route}, and in the clear what is usually that route"
        )
    elif method.samples:
        sent = f"to {charge.fog}, masked votes on {route}, and a randomised choice of candidates"
    else:
        sent = f"to {charge.fog}, masked votes on {route}"
    return f"{sent}; counted {'exactly' if charge.exact_tasks else 'with noise'}"
