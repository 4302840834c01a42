"""Store, damage and recall for amem-recall, and say how each probe ended."""

import dataclasses
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from amem_torch.cli.recall_request import Request
from amem_torch.core.rng import Streams
from amem_torch.io import PatternSet
from amem_torch.memory.module import Memory
from amem_torch.memory.pictures import damage
from amem_torch.memory.recall import Recall
from amem_torch.metrics.recall import RecallFromNoise


@dataclass(frozen=True, eq=False)
class Trial:
    request: Request
    memory: Memory
    stored: PatternSet
    probes: PatternSet
    result: Recall
    ends: np.ndarray
    targets: np.ndarray  # for each probe, the pattern that it came from, or else ended nearest to
    overlaps: list[Fraction]  # with that pattern; at a temperature, over the last passes

    @classmethod
    def run(cls, request: Request) -> "Trial":
        point, stored = request.point, _patterns(request)
        memory = _memory(request).fit(stored.bits)
        probes = request.probes or _damaged(stored, request)
        result = memory.recall(probes.bits, point["seed"])
        ends = result.states.cpu().numpy()
        totals, passes = ends.astype(float), 1
        if result.mean_states is not None:
            passes = point.dynamics.averaged_sweeps
            totals = np.rint(result.mean_states.cpu().numpy().astype(float) * passes)
        targets = (totals @ stored.bits.T).argmax(1) if request.probes else np.arange(len(ends))
        agreed = (totals * stored.bits[targets]).sum(1)
        overlaps = [Fraction(int(each), passes * memory.units) for each in agreed]
        return cls(request, memory, stored, probes, result, ends, targets, overlaps)

    @property
    def is_heated(self) -> bool:
        return self.result.mean_states is not None

    def replay(self, probes: int, passes: int) -> Recall:
        """The first probes again, with the first passes of their paths."""
        point = self.request.point
        passes = min(passes, point.dynamics.max_sweeps)
        starts, seed = self.probes.bits[:probes], point["seed"]
        return self.memory.recall(starts, seed, max_sweeps=passes, trajectory=True, energy=True)

    def passes(self, probes: int) -> list[int]:
        """How long the paths of the first probes are."""
        moved = self.result.sweeps[:probes].tolist()
        return [self.request.point.dynamics.max_sweeps] * len(moved) if self.is_heated else moved

    def endings(self) -> list[str]:
        names, result = self.stored.names, self.result
        if self.is_heated:
            pairs = zip(self.overlaps, self.targets, strict=True)
            return [f"overlap {float(each):.3f} with {names[target]}" for each, target in pairs]
        reached = [f" ({names[each]})" if each >= 0 else "" for each in result.pattern.tolist()]
        facts = zip(
            result.outcome, reached, result.sweeps.tolist(), self._wrong_bits(), strict=True
        )
        return ["{}{} after {} sweeps, {} wrong bits".format(*each) for each in facts]

    def summary(self) -> str:
        given, count = self.request.given, len(self.ends)
        criterion = given.get("criterion", RecallFromNoise.defaults()["criterion"])
        retrieved = sum(each >= Fraction(str(criterion)) for each in self.overlaps)
        mean = f"Mean overlap {float(sum(self.overlaps) / count):.3f}"
        share = f"{retrieved} of {count} retrieved, with an overlap of at least {criterion}."
        if self.is_heated:
            dynamics = self.request.point.dynamics
            last = f"the last {dynamics.averaged_sweeps} of {dynamics.max_sweeps} sweeps"
            return f"{mean} over {last}; {share}"
        exact = f"{(self._wrong_bits() == 0).sum()} of {count} restored exactly."
        return f"{exact} {mean}; {share}" if "criterion" in given else exact

    def _wrong_bits(self) -> np.ndarray:
        return (self.ends != self.stored.bits[self.targets]).sum(1)


def _patterns(request: Request) -> PatternSet:
    units, load = request.point.topology.units, request.load
    if found := request.patterns.pattern_set(units):
        return dataclasses.replace(found, bits=found.bits[:load], names=found.names[:load])
    # These are the patterns of a sweep's first run.
    loads = np.array([load])
    keys = Streams(request.point["seed"], [0]).keys("patterns", loads)
    bits = request.patterns.sampler(units).draw(keys, loads).bits[0]
    return PatternSet(bits, [f"pattern {number + 1}" for number in range(load)], None)


def _memory(request: Request) -> Memory:
    point, options = request.point, request.options
    keys = {key: getattr(options, key) for key in ("backend", "device", "threads")}
    # Pinned, so that a graph's file is not read again.
    parts = (point.topology.pinned(), point.rule)
    return Memory(*parts, dynamics=point.dynamics, seed=point["seed"], **keys)


def _damaged(stored: PatternSet, request: Request) -> PatternSet:
    # With its grid, a patch is a square on oblong patterns too.
    pictures = stored.bits.reshape(-1, *stored.grid) if stored.grid else stored.bits
    harmed = damage(pictures, *request.damage, request.point["seed"])
    return dataclasses.replace(stored, bits=harmed.numpy().reshape(stored.bits.shape))
