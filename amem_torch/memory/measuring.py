"""A sweep's columns, for the networks of a memory."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from amem_torch.backends.base import Backend
from amem_torch.core.patterns import PatternSampler
from amem_torch.errors import AmemError, AmemWarning
from amem_torch.experiment import Columns, Stored, Trials
from amem_torch.memory.choosing import values_of
from amem_torch.memory.contents import Contents
from amem_torch.memory.encoding import Given
from amem_torch.metrics import evaluation
from amem_torch.metrics.base import Capacity, Metric
from amem_torch.metrics.evaluation import chunk_size, size_of
from amem_torch.utils.checks import check_known
from amem_torch.utils.threads import for_each


@dataclasses.dataclass(frozen=True, eq=False)
class Question:
    variants: list[list[Metric]]  # one list for each noise level
    has_levels: bool  # whether noise was a list
    load: int  # of fresh patterns to store; 0 keeps the memory's own
    source: PatternSampler
    seed: int

    @classmethod
    def of(
        cls, contents: Contents, names: Sequence[Any], seed: int, pool: Any, keys: Mapping[str, Any]
    ) -> "Question":
        options, units = list(map(Metric.option, names)), contents.topology.units
        used = {key for option in options for key in option.keys}
        for key in keys.keys() - used:
            check_known(
                key, {k for m in Metric.built_in().values() for k in m.declared()}, "metrics"
            )
            warnings.warn(f"{key} is not used by these metrics", AmemWarning, stacklevel=3)
        noise: Any = keys.get("noise") if "noise" in used else None
        noise = noise.tolist() if hasattr(noise, "tolist") else noise
        has_levels = isinstance(noise, Sequence) and not isinstance(noise, str) and len(noise) > 0
        levels = [{"noise": level} for level in (noise if has_levels else [noise])]
        asked = [{**keys, **level} for level in levels] if noise is not None else [keys]
        variants = [[option.make(values_of(option, each)) for option in options] for each in asked]
        bits = None if pool is None else Given.of(pool, units, "patterns").bits
        load = keys.get("load", 0) if "load" in used else 0
        question = cls(variants, has_levels, load, PatternSampler(units, pool=bits), seed)
        question._check(contents)
        return question

    def _check(self, contents: Contents) -> None:
        metrics, pool = self.variants[0], self.source.pool
        for metric in metrics:
            metric.check_fits(contents.topology, contents.dynamics)
        anew = [metric for metric in metrics if self.load or isinstance(metric, Capacity)]
        if anew and not contents.rule_was_named:
            raise AmemError(
                f"{anew[0]} would train new weights, and so say nothing of those that were given; "
                "measure recall or stability, or name a rule= to measure on these connections"
            )
        if pool is not None and not anew:
            message = "patterns is not used: without load=, these metrics ask about those stored"
            warnings.warn(message, AmemWarning, stacklevel=4)
        if pool is not None and self.load > len(pool):
            raise AmemError(f"load={self.load} is more than the {len(pool)} patterns there are")


def measure(
    contents: Contents,
    question: Question,
    backend: Backend,
    memory_gb: float,
    as_memory: Callable[[Trials, Stored], Any],
) -> Columns:
    """(networks,) in each column, or (networks, noise levels)."""
    metrics, topology = question.variants[0], contents.topology
    at_load = [metric for metric in metrics if not isinstance(metric, Capacity)]
    holds = not question.load and any(metric.trains for metric in at_load)
    if not topology.sees_patterns or (at_load and not question.load):
        contents.wired()
    load = contents.held_patterns().bits.shape[1] if holds else question.load
    size = size_of(topology, contents.rule, contents.dynamics, metrics, load)
    runs = len(contents.runs)
    spans = contents.spans(chunk_size(size, backend, memory_gb, runs, len(question.variants)))
    found: dict[tuple[int, int], list[Columns]] = {}

    def measure_span(span: tuple[int, int]) -> None:
        part, stored = contents.members(*span), None
        context = (part.rule, part.dynamics, backend, part.streams(question.seed))
        trials = Trials(topology, question.source, *context)
        if not trials.rewires_for_each_load:
            trials.fixed_connectivity = part.wired()
        if question.load:
            stored = trials.store(trials.same_load(question.load))
        elif holds:
            stored = part.stored(backend, question.seed)
        wired = part.connected() if at_load and not stored else None
        asked = evaluation.Subject(trials, stored, as_memory, wired)
        found[span] = evaluation.measure(asked, question.variants)

    if backend.shares_threads and backend.bytes_per_run(size) < memory_gb * 1e9 / 2:
        for_each(measure_span, spans)
    else:
        for span in spans:
            measure_span(span)
    # Weights that were given took no epochs of ours.
    names = found[spans[0]][0].keys() - ({"epochs"} if contents.imported and holds else set())
    columns = {
        name: np.concatenate([np.stack([t[name] for t in found[span]], 1) for span in spans])
        for name in sorted(names)
    }
    return columns if question.has_levels else {name: each[:, 0] for name, each in columns.items()}
