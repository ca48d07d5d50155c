"""The one table of methods. Everything else reads a method's traits, and never its name."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from hushpath.protocol.task.sampling import Sampler, one_node, share_of_nodes

# `parties/sums.py` has the code behind each.
SumName: TypeAlias = Literal["peer", "two_server"]

# The sum of two workers would tell each the other's value.
SMALLEST_PIECE = 3
DEFAULT_METHOD = "esr"


@dataclass(frozen=True, kw_only=True)
class Method:
    """What bears on privacy has no default, so that a new method cannot leave it unsaid."""

    name: str
    sum: SumName
    # How a worker chooses its nodes from level 2 on, which spends the task's `epsilon`.
    # None: everyone reports everywhere, and that spends nothing.
    sampler: Sampler | None
    # Why it is not differentially private, or None if it is. Such a method takes no noise, is
    # never recommended, and is refused unless a worker's policy has `allow_NAME` on.
    leak: str | None
    uses_alpha: bool = False
    default_g: int = 8

    @property
    def samples(self) -> bool:
        return self.sampler is not None

    @property
    def has_teller(self) -> bool:
        """Workers upload once and form no groups, and a fog node counts with a teller."""
        return self.sum == "two_server"

    @property
    def warning(self) -> str | None:
        return self.leak and f"Method {self.name} is not differentially private: {self.leak}."


METHODS = {
    method.name: method
    for method in (
        Method(
            name="sr",
            sum="peer",
            sampler=one_node,
            leak="each participant names one node in the clear, and it is usually that worker's "
            "own route so far",
            default_g=SMALLEST_PIECE,
        ),
        Method(name="esr", sum="peer", sampler=share_of_nodes, leak=None, uses_alpha=True),
        Method(name="full", sum="peer", sampler=None, leak=None),
        Method(name="poplar", sum="two_server", sampler=None, leak=None),
    )
}
