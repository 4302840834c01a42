"""Choosing a backend for a device, and what happens when it cannot work. CUDA is mocked."""

import io
import pickle
import sys
import sysconfig
import types
import weakref
import zipfile
from unittest import mock

import numpy as np
import pytest
import reference
import torch
from commands import FIXTURES
from parity import check_fields, check_training

from amem_torch import AmemError, AmemWarning, Memory, topologies
from amem_torch.backends import selection
from amem_torch.backends.base import Probes, RecallSettings
from amem_torch.backends.numba import NumbaBackend
from amem_torch.backends.selection import get_backend
from amem_torch.backends.torch import TorchBackend
from amem_torch.core.rng import Streams

triton = pytest.importorskip("triton")

from amem_torch.backends import triton as triton_backend  # noqa: E402
from amem_torch.backends.triton.device import upload_connectivity  # noqa: E402

CPU = torch.device("cpu")


@pytest.fixture
def check(monkeypatch, tmp_path):
    """A CUDA device, with all that Triton needs. Returns what stands in for the self-check."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(selection, "usable_device", torch.device)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (7, 0))
    monkeypatch.setenv("CC", sys.executable)
    for name in ("CPATH", "C_INCLUDE_PATH"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "Python.h").touch()
    monkeypatch.setattr(sysconfig, "get_paths", lambda scheme: {"include": str(tmp_path)})
    monkeypatch.setattr(selection, "self_check", mock.Mock(return_value=None))
    return selection.self_check


def test_triton_refuses_to_run_without_cuda(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(
        AmemError, match=r"\Abackend=triton needs a CUDA device, not device=cpu.*\Z"
    ):
        get_backend("triton")


@pytest.mark.parametrize("version", ["3.2.0", "3.10.0+git1234"])
def test_auto_takes_triton_on_cuda_once_it_is_checked(check, monkeypatch, version):
    monkeypatch.setattr(triton, "__version__", version)
    backend = get_backend()
    assert (backend.name, backend.device.type) == ("triton", "cuda")
    check.assert_called_once_with(backend)


def no_compiler(patch, folder):
    patch.delenv("CC")
    patch.setenv("PATH", str(folder))


def broken_import(patch, folder):
    (folder / "triton.py").write_text("raise OSError('libcuda is\\nmissing')")
    patch.syspath_prepend(folder)
    patch.delitem(sys.modules, "triton")


@pytest.mark.parametrize(
    ("break_setup", "reason"),
    [
        (lambda patch, _: patch.setattr(triton, "__version__", "3.1.0"), "this is Triton 3.1.0"),
        (no_compiler, "a C compiler: install gcc"),
        (lambda patch, _: patch.setenv("CC", "no-such-cc"), "CC=no-such-cc names none"),
        (lambda _, folder: (folder / "Python.h").unlink(), "Python.h in "),
        (broken_import, "OSError: libcuda is"),
    ],
)
def test_what_triton_lacks_is_found_before_it_compiles(
    check, monkeypatch, tmp_path, break_setup, reason
):
    break_setup(monkeypatch, tmp_path)
    with pytest.raises(AmemError, match=rf"\Abackend=triton needs .*{reason}.*\Z"):
        get_backend("triton")
    with pytest.warns(AmemWarning, match=f"{reason}.*; taking backend=cpu"):
        assert get_backend().name == "cpu"
    check.assert_not_called()


def test_headers_may_be_on_the_compilers_own_path(check, monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_paths", lambda scheme: {"include": str(tmp_path / "no")})
    monkeypatch.setenv("CPATH", str(tmp_path))
    assert get_backend().name == "triton"


@pytest.mark.filterwarnings("error")
def test_without_triton_auto_takes_torch_only_for_a_named_device(check, monkeypatch):
    monkeypatch.setattr(selection, "has_triton", lambda: False)
    assert [get_backend("auto", device).name for device in ("auto", "cuda")] == ["cpu", "torch"]
    with pytest.raises(AmemError, match="needs the `triton` extra"):
        get_backend("triton")


@pytest.mark.parametrize("name", ["triton", "torch"])
def test_a_named_backend_that_fails_its_check_is_an_error(check, name):
    check.return_value = "its probes differ"
    with pytest.raises(AmemError, match=f"{name} failed its check on device=cuda:1: its probes"):
        get_backend(name, "cuda:1")


@pytest.mark.parametrize(
    ("device", "faults", "taken"),
    [
        ("auto", ["bad"], ["cpu"]),
        ("cuda", ["bad", None], ["torch"]),
        ("cuda", ["bad", "bad"], ["torch", "cpu"]),
    ],
)
def test_auto_warns_of_a_failed_check_and_takes_the_next(check, device, faults, taken):
    check.side_effect = faults
    with pytest.warns(AmemWarning) as caught:
        assert get_backend("auto", device).name == taken[-1]
    assert [str(each.message).split("; taking backend=")[1] for each in caught] == taken


@pytest.mark.parametrize("device", ["auto", "cuda:1"])
def test_a_gpu_too_old_for_the_kernels_falls_back_on_torch(check, monkeypatch, device):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (6, 1))
    with pytest.warns(AmemWarning, match="sm_70 or later.* is sm_61; taking backend=torch"):
        backend = get_backend("auto", device)
    assert (backend.name, backend.device.type) == ("torch", "cuda")
    check.assert_called_once_with(backend)  # so no kernel was compiled
    with pytest.raises(AmemError, match=r"unlike backend=torch, and device=cuda.* is sm_61"):
        get_backend("triton", device)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a torch that cannot use CUDA")
def test_auto_leaves_a_gpu_that_torch_lists_but_cannot_use(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    with pytest.warns(AmemWarning, match="device=cuda is not available.*; taking device=cpu"):
        assert Memory(topologies.full(4), device="auto").device == CPU


@pytest.fixture
def faulty(monkeypatch):
    monkeypatch.setattr(selection, "_passed", set())
    return types.new_class("Faulty", (NumbaBackend,))()


def test_the_check_runs_once_for_a_working_device(faulty):
    assert selection.self_check(faulty) is None
    faulty.recall = mock.Mock(side_effect=AssertionError)
    assert selection.self_check(faulty) is None


def test_the_check_finds_one_wrong_bit(faulty):
    def recall(network, probes, settings):
        recalled = NumbaBackend().recall(network, probes, settings)
        recalled.states[-1, -1, -1] *= -1 if settings.synchronous else 1
        return recalled

    faulty.recall = recall
    for _ in range(2):
        assert selection.self_check(faulty) == "its sync states differ from the CPU's"


def test_the_check_finds_a_wrong_field(faulty):
    faulty.fields = lambda network, states: NumbaBackend().fields(network, states) + 1
    assert selection.self_check(faulty) == "its fields of probes differ from the CPU's"


def test_the_torch_backend_passes_the_check(monkeypatch):
    monkeypatch.setattr(selection, "_passed", set())
    assert selection.self_check(TorchBackend(CPU)) is None


def test_the_check_reports_a_crash_in_one_line(faulty):
    faulty.train_perceptrons = mock.Mock(side_effect=RuntimeError("no kernel image\nat all"))
    assert selection.self_check(faulty) == "RuntimeError: no kernel image"


def test_kernels_are_launched_with_the_chosen_device_current(check, monkeypatch):
    calls = mock.MagicMock()
    monkeypatch.setattr(torch.cuda, "device", calls.device)
    for module in (triton_backend.training, triton_backend.drawing):
        monkeypatch.setattr(module, "suits", lambda *_: True)
    for module, name in [(triton_backend.training, "train"), (triton_backend.recall, "recall")]:
        monkeypatch.setattr(module, name, lambda *_: [calls.launch()])
    for name in ("random_patterns", "corrupted"):
        monkeypatch.setattr(triton_backend.drawing, name, lambda *_: calls.launch())
    backend, anything = get_backend("auto", "cuda:1"), mock.MagicMock(pool=None)
    backend.train_perceptrons(anything, anything)
    backend.recall(anything, anything, RecallSettings())
    backend.draw_patterns(anything, None, None)
    backend.corrupt(anything, anything, None)
    steps = ["device", "device().__enter__", "launch", "device().__exit__"]
    assert [name for name, _, _ in calls.mock_calls] == 4 * steps
    assert calls.device.call_args_list == 4 * [mock.call(torch.device("cuda:1"))]


@pytest.fixture
def no_kernels(monkeypatch):
    """The triton backend can be made on the CPU, and any launch fails."""
    monkeypatch.setattr(triton_backend, "is_interpreted", lambda: True)
    monkeypatch.setattr(triton_backend.training, "MOST_PATTERNS", 4)
    monkeypatch.delattr(triton_backend.training, "train")
    monkeypatch.delattr(triton_backend.recall, "recall")


def forbid(monkeypatch, backend):
    for name in ("train_perceptrons", "recall", "fields"):
        monkeypatch.setattr(backend, name, mock.Mock(side_effect=AssertionError(backend.name)))


@pytest.fixture(params=["named", "auto"])
def with_fallback(request, no_kernels, monkeypatch):
    """By name, triton may fall back only on torch; under `auto`, only on the cpu backend."""
    if request.param == "named":
        forbid(monkeypatch, NumbaBackend)
        return triton_backend.TritonBackend(CPU)
    forbid(monkeypatch, TorchBackend)
    return triton_backend.TritonBackend(CPU, uses_cpu_kernels=True)


@pytest.mark.parametrize(("rule", "load"), [("sll", 3), ("skm", 3), ("km", 5)])
def test_the_fallback_trains_what_the_kernel_does_not(with_fallback, rule, load):
    check_training(with_fallback, 5, 0.7, [load], rule=rule, max_epochs=2)


def test_the_fallback_computes_fields(with_fallback):
    network = check_training(with_fallback, 5, 0.7, [3], rule="sll", max_epochs=2)
    assert check_fields(with_fallback, network, np.ones((1, 2, 5), np.int8)).any()


def test_the_fallback_keeps_dales_law_and_recalls_at_a_temperature(with_fallback, monkeypatch):
    def results(backend):
        rng, streams = np.random.default_rng(0), Streams(0, [0])
        connectivity = reference.random_connectivity(rng, 1, 9, 0.7)
        patterns = reference.random_patterns(rng, [2], 9)
        rule = reference.rule_of(inhibitory=0.5, max_epochs=3)
        network = rule.train(backend, connectivity, patterns, streams)
        probes = Probes(patterns.bits, patterns.loads, streams.keys("order"))
        recalled = backend.recall(network, probes, RecallSettings(max_sweeps=4, temperature=3))
        parts = (network.weights, recalled.states, recalled.sweeps, recalled.stops, recalled.totals)
        return [part.tolist() for part in parts]

    found = results(with_fallback)
    monkeypatch.undo()
    assert found == results(NumbaBackend())


@pytest.mark.parametrize("name", ["triton", "torch"])
def test_only_auto_leaves_work_to_the_cpu(check, monkeypatch, name):
    assert not get_backend(name, "cuda").uses_cpu_kernels
    monkeypatch.setattr(selection, "has_triton", lambda: name == "triton")
    backend = get_backend("auto", "cuda")
    assert (backend.name, backend.uses_cpu_kernels) == (name, True)


def test_auto_trains_symmetric_rules_without_torch(monkeypatch):
    monkeypatch.delattr("amem_torch.backends.torch.training.train")
    check_training(TorchBackend(CPU, uses_cpu_kernels=True), 5, 0.7, [3], rule="sll", max_epochs=2)


def test_a_memory_on_triton_can_be_pickled(no_kernels):
    memory = Memory(topologies.ring(n=12, k=4), "hebb", backend="triton").fit(np.ones((1, 12)))
    copy = pickle.loads(pickle.dumps(memory))
    assert torch.equal(copy.weights(dense=True), memory.weights(dense=True))


@pytest.mark.parametrize("way", ["load", "to", "cpu"])
def test_a_memory_on_triton_comes_to_the_cpu(monkeypatch, way):
    patterns, file = reference.random_signs(np.random.default_rng(0), 2, 12), io.BytesIO()
    with monkeypatch.context() as on_gpu:
        on_gpu.setattr(triton_backend, "is_interpreted", lambda: True)
        on_gpu.setattr(torch.serialization, "location_tag", lambda storage: "cuda:0")
        memory = Memory(topologies.full(12), "hebb", backend="triton").fit(patterns)
        torch.save(memory, file)
    assert b"cuda:0" in file.getvalue()
    file.seek(0)
    with pytest.warns(AmemWarning, match="now has backend=auto"):
        if way == "load":
            memory = torch.load(file, map_location="cpu", weights_only=False)
        else:
            memory = memory.to("cpu") if way == "to" else memory.cpu()
    assert memory.recall(patterns).outcome == ["stored", "stored"]


class MadeOnCuda(pickle.Unpickler):
    """Reads a pickle as if it had been made on a GPU that this machine lacks."""

    def find_class(self, module, name):
        if (module, name) == ("torch", "device"):
            return lambda *_: torch.device("cuda:99")
        return super().find_class(module, name)


def test_a_releases_pickle_from_a_gpu_opens_on_the_cpu():
    with zipfile.ZipFile(FIXTURES / "golden-4ee209f.zip") as stored:
        content = stored.read("pickles/designed.pickle")
    with pytest.warns(AmemWarning, match="device=cuda:99 is not available.* now on the CPU"):
        memory = MadeOnCuda(io.BytesIO(content)).load().cpu()
    assert torch.equal(memory.weights(dense=True), pickle.loads(content).weights(dense=True))


def test_a_pickled_backend_keeps_its_fallback(no_kernels, monkeypatch):
    copy = pickle.loads(pickle.dumps(triton_backend.TritonBackend(CPU, uses_cpu_kernels=True)))
    forbid(monkeypatch, TorchBackend)
    check_training(copy, 5, 0.7, [3], rule="sll", max_epochs=2)


def test_a_connectivity_is_uploaded_once_and_the_copy_is_freed_with_it():
    connectivity = reference.random_connectivity(np.random.default_rng(0), 1, 4, 1)
    offsets = weakref.ref(upload_connectivity(connectivity, CPU)[0])
    assert upload_connectivity(connectivity, CPU)[0] is offsets()
    del connectivity
    assert offsets() is None
