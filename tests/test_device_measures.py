"""Measures as a device takes them: several loads and points at once. Stand-ins play the kernels."""

import weakref

import pytest
import torch
from torch.overrides import TorchFunctionMode

pytest.importorskip("triton")

from amem_torch import AmemError, read_results, rules, run_sweep, topologies
from amem_torch.backends.selection import get_backend
from amem_torch.backends.triton import TritonBackend
from amem_torch.core.patterns import PatternSampler
from amem_torch.core.rng import Streams
from amem_torch.dynamics.sign import Asynchronous
from amem_torch.experiment import Experiment
from amem_torch.metrics.capacity import LoadSearch
from amem_torch.topologies.rewired import Ring
from benchmarks.gpu_stand_ins import standing_in

pytestmark = pytest.mark.usefixtures("no_views")

RINGS = "topology=ring n=90 k=16 rewire=0.3,1 runs=3"


@pytest.fixture
def sweep(tmp_path):
    """Runs a sweep in the folder named after its backend."""

    def run(settings, backend="triton"):
        keys = {"backend": backend, "device": "cpu", "threads": 1, "out": tmp_path / backend}
        return run_sweep(*settings.split(), **keys)

    return run


@pytest.fixture
def counts_of(sweep):
    """Gives the counts of a sweep on triton, whose rows must equal the cpu backend's."""

    def count(settings):
        with standing_in() as counts:
            rows = sweep(settings)
        assert rows.equals(sweep(settings, "cpu"))
        return counts

    return count


def test_a_search_names_its_coming_loads_level_by_level():
    assert LoadSearch(40, 1000, False).coming_loads(7) == [20, 30, 10, 35, 25, 15, 5]
    assert LoadSearch(4, 1000, False, passed=3).coming_loads(3) == [4, 6, 7]
    assert LoadSearch(4, 3, True).coming_loads(5) == [1, 2, 3, 0, 0]


def test_loads_and_points_share_launches_and_only_networks_are_uploaded(counts_of):
    counts = counts_of("topology=ring n=400 k=30 rewire=0.3,0.6,1 runs=4")
    # Loads 15, 23, 7, 27, 19, 11 and 3 take ten blocks of 16 probes, in each of 12 networks.
    assert counts.launches["sweep_in_order"][0] >= 100
    assert len(counts.launches["sweep_in_order"]) == 2
    assert counts.reads <= 8
    assert counts.uploaded < 1.4 * 12 * 400 * 30 * 4


@pytest.mark.parametrize(
    "settings",
    [
        f"{RINGS} metric=ec,ec100 search=binary,linear",
        f"{RINGS} metric=ec target=0.1 rule=km bias=0.3 max_epochs=40 centred=true",
        f"{RINGS} metric=ec target=0.2 rule=km bias=0.45 max_epochs=40 max_sweeps=1",  # passes k
        "topology=torus side=8 k=20 rewire=0,1 patterns=shapes max_epochs=30 runs=2",
        f"{RINGS} metric=radius,recall,graph load=3 noise=0.1,0.3",
        f"{RINGS} metric=ec unit_bias=true lesion=0.1",
        f"{RINGS} shuffle=none,all seed=0,1 threshold=1,3",
        "topology=ring n=60,70 k=8,10 rewire=0.5 metric=graph,ec100 runs=2",
        "topology=diluted n=30 dilution=0,0.7 runs=2",
    ],
)
def test_rows_equal_the_cpu_backends(counts_of, settings):
    assert counts_of(settings).launches["sweep_in_order"]


@pytest.mark.parametrize(("limit", "launches"), [("", 1), ("batch=3", 2), ("memory_gb=1e-6", 6)])
def test_points_are_joined_only_within_the_budget(counts_of, limit, launches):
    counts = counts_of(f"{RINGS} metric=recall load=2 {limit}")
    assert len(counts.launches["sweep_in_order"]) == launches


def test_a_load_that_is_tried_early_fails_only_if_it_is_needed(counts_of, sweep):
    """At this cap, 9 patterns could overflow the weights. The first load is 8."""
    settings = f"topology=ring n=90 k=16 max_epochs={2**30 // 9 + 1} runs=2"
    counts_of(f"{settings} rewire=0")
    for backend in ("triton", "cpu"):
        with standing_in(), pytest.raises(AmemError, match="with 12 patterns could overflow"):
            sweep(f"{settings} rewire=1 metric=ec target=0.01 centred=true", backend)


def test_one_points_fault_spares_the_points_joined_with_it(monkeypatch, sweep, tmp_path):
    def generate(ring, keys, patterns, real=Ring.generate):
        if ring.rewire == 1:
            raise AmemError("no such ring")
        return real(ring, keys, patterns)

    monkeypatch.setattr(Ring, "generate", generate)
    with standing_in(), pytest.raises(AmemError, match=r"rewire=1 failed: no such ring\. Finished"):
        sweep(RINGS)
    assert read_results(tmp_path / "triton")["rewire"].tolist() == 3 * [0.3]


class PeakOfTensors(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.live, self.peak = weakref.WeakSet(), 0

    def __torch_function__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **options or {})
        if torch.is_tensor(result):
            self.live.add(result.untyped_storage())
        self.peak = max(self.peak, sum(storage.nbytes() for storage in self.live))
        return result


@pytest.mark.parametrize("metric", ["ec100", "ec target=0.5", "recall load=20"])
def test_the_memory_estimate_holds_the_tensors_with_little_to_spare(monkeypatch, sweep, metric):
    estimates, estimate = set(), TritonBackend.bytes_per_run

    def recorded(backend, size):
        estimates.add(found := estimate(backend, size))
        return found

    monkeypatch.setattr(TritonBackend, "bytes_per_run", recorded)
    with standing_in(), PeakOfTensors() as tensors:
        sweep(f"topology=ring n=640 k=40 rewire=1 max_epochs=50 runs=1 metric={metric}")
    assert 1 < min(estimates) / tensors.peak <= max(estimates) / tensors.peak < 3


def test_large_networks_go_through_many_at_a_time():
    with standing_in():
        backend = get_backend("triton", "cpu")
    parts = (topologies.ring(n=5000, k=250), rules.ll(), Asynchronous(), backend)
    experiment = Experiment(*parts, Streams(0, range(30)), PatternSampler(5000))
    size = experiment.bytes_per_run(0, searches=True)
    assert experiment.chunk_size(size, memory_gb=2, per_thread=True) >= 10
