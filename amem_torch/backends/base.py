"""The interface of a backend: it trains perceptrons, computes fields, and runs the sign dynamics.

Every backend returns the same integers. An `Array` may be on the host or on the backend's device.
"""

import enum
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from amem_torch.core.corruption import Corruption
from amem_torch.core.network import Array, Connectivity, Network, on_host
from amem_torch.core.patterns import Patterns, PatternSampler, count_wrong_bits

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class PerceptronSettings:
    """What one call of a perceptron rule learns, and how."""

    patterns: Patterns
    margins: np.ndarray  # int64 (batch,): the aligned field to reach, in update counts
    caps: np.ndarray  # int64 (batch,): the most epochs
    weakest_first: bool  # an epoch trains each unit on only its weakest pattern
    # Units take turns, and an update also goes to the reverse connection, if there is one.
    # One that has none comes from a unit without afferents.
    symmetric: bool
    # int8 (batch, units): after each update, weights from a unit of sign 1 that are negative, and
    # weights from a unit of sign -1 that are positive, become 0. Never with `symmetric`.
    signs: np.ndarray | None = None
    # A hint: a network may be left half trained once one of its `min_margins` is negative.
    stop_if_unstable: bool = False


@dataclass(frozen=True)
class RecallSettings:
    """The dynamics of backends: a unit takes the sign of its field, or Glauber's form of that."""

    synchronous: bool = False
    max_sweeps: int = 100
    temperature: float = 0

    @property
    def averaged_sweeps(self) -> int:
        """At a temperature, states are averaged over this many: the last quarter, rounded up."""
        return -(-self.max_sweeps // 4)


@dataclass(frozen=True, eq=False)
class RecallTargets:
    """The pattern that each probe should return to. It is a hint, which lets recall end early."""

    patterns: Array  # int8 (batch, load, units): those that `Network.min_margins` refers to
    indices: np.ndarray  # int64 (batch, probes)
    # int64 (batch,): a network may be abandoned once its finished probes have more wrong bits.
    error_limits: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Probes:
    """Start states. All probes of a network see the same update order in a given sweep."""

    states: Array  # int8 (batch, probes, units)
    counts: np.ndarray  # int64 (batch,): rows past these are padding, with undefined results
    order_keys: np.ndarray  # uint64 (batch,)
    clamp_mask: Array | None = None  # bool, shaped like states: the units that never change
    first_sweep: int = 0  # the number of the first update order, to carry on an earlier recall
    targets: RecallTargets | None = None
    # int64 (probes,): at a temperature, each probe's own stream of noise. By default 0, 1, 2...
    numbers: np.ndarray | None = None

    @functools.cached_property
    def is_real(self) -> np.ndarray:
        """bool (batch, probes): false on padding."""
        return np.arange(self.states.shape[1]) < self.counts[:, None]

    @property
    def noise_numbers(self) -> np.ndarray:
        return np.arange(self.states.shape[1]) if self.numbers is None else self.numbers


class RecallJob(NamedTuple):
    """A batch of networks, and the probes to recall on it."""

    network: Network
    probes: Probes


class Stop(enum.IntEnum):
    """Why a probe's recall ended. A cycle of more than two states may be reported as the CAP."""

    FIXED_POINT = 0
    CYCLE = 1
    CAP = 2
    ABANDONED = 3  # its network passed the error limit


@dataclass(frozen=True, eq=False)
class RecallResult:
    """Where and why each probe ended."""

    states: Array  # int8 (batch, probes, units)
    sweeps: Array  # int32 (batch, probes): the sweeps that changed the state
    stops: Array  # int8 (batch, probes): a Stop
    # At a temperature, every probe makes max_sweeps and stops at the CAP. This is then the sum of
    # its states after each of the last `averaged_sweeps`: int32 (batch, probes, units).
    totals: Array | None = None
    periods: np.ndarray | None = None  # int64 (batch, probes), if the dynamics has tracked them


@dataclass(frozen=True)
class RunSize:
    """The most that one run holds at once, from which its memory is estimated."""

    units: int
    connections: float
    load: float
    probes: float
    bytes_per_connection: int  # in training, on the cpu backend
    bytes_per_state: int  # for one unit of one probe, in recall
    searches: bool  # it tries many loads
    on_device: bool  # its patterns and probes stay on the device; see `Backend.draws_on_device`

    @property
    def state_bytes(self) -> float:
        """Of the patterns and the probes."""
        probe_units = min(self.probes * self.units, 2**26)
        return 4 * self.load * self.units + self.bytes_per_state * probe_units


class Backend(ABC):
    """The steps of a measure. Those with a default run on the host, unless a backend moves them."""

    name: str
    device: Any  # a torch.device or its name
    # Each thread can run a small chunk of its own. Otherwise chunks are large and take turns.
    shares_threads = False
    # Rules may train with their Numba kernels. Otherwise they use their definitions in torch.
    uses_cpu_kernels = False
    # `draw_patterns` leaves the bits on the device. Only asymmetric perceptrons without `signs`,
    # and recall without a temperature, can use them there.
    draws_on_device = False

    @abstractmethod
    def train_perceptrons(
        self, connectivity: Connectivity, settings: PerceptronSettings
    ) -> Network:
        """Weights as int32 update counts, starting from zero."""

    @abstractmethod
    def recall(self, network: Network, probes: Probes, settings: RecallSettings) -> RecallResult:
        """Update the probes until each is at rest, in a two-cycle, or at the cap."""

    def recall_each(
        self, jobs: Sequence[RecallJob], settings: RecallSettings
    ) -> list[RecallResult]:
        """`recall` for several jobs, which a device may run together."""
        return [self.recall(*job, settings) for job in jobs]

    @abstractmethod
    def fields(self, network: Network, states: Array) -> Array:
        """int64 (batch, probes, units): the fields of int8 states of that shape, in weight steps.

        They include the biases. A field within `network.rounding` per afferent of zero is zero.
        """

    def draw_patterns(
        self, sampler: PatternSampler, keys: np.ndarray, loads: np.ndarray
    ) -> Patterns:
        """Fresh patterns for each network."""
        return sampler.draw(keys, loads)

    def corrupt(self, corruption: Corruption, patterns: Patterns, keys: np.ndarray) -> Array:
        """Probes, as int8 (batch, probes, units)."""
        return corruption.apply(patterns, keys)

    def wrong_bits(self, states: Array, targets: RecallTargets, counts: np.ndarray) -> Array:
        """int64 (batch, probes): each state's distance from its target; 0 past the `counts`."""
        return count_wrong_bits(on_host(states), targets.patterns, targets.indices, counts)

    def fetch(self, arrays: Sequence[Array]) -> list[np.ndarray]:
        """Bring arrays to the host. Ask for many at once: each call may wait for the device."""
        return [on_host(array) for array in arrays]

    def loads_at_once(self, runs: int) -> int:
        """For runs that stay on the device: how many loads a search should try together."""
        return 1

    def bytes_per_run(self, size: RunSize) -> float:
        """A generous estimate of the peak memory."""
        return size.connections * size.bytes_per_connection + size.state_bytes


def once_per_connectivity(derive: Callable[..., Derived]) -> Callable[..., Derived]:
    """Keep derive(connectivity, argument) while the connectivity lives: a measure reuses it."""
    kept: WeakKeyDictionary[Connectivity, dict[Hashable, Derived]] = WeakKeyDictionary()

    @functools.wraps(derive)
    def cached(connectivity: Connectivity, argument: Hashable) -> Derived:
        own = kept.setdefault(connectivity, {})
        if argument not in own:
            own[argument] = derive(connectivity, argument)
        return own[argument]

    return cached
