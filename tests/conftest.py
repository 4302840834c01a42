import pytest

from amem_torch.backends.selection import get_backend

pytest.register_assert_rewrite("parity", "crossed_keys")


@pytest.fixture(
    params=[
        ("cpu", "cpu"),
        ("torch", "cpu"),
        pytest.param(("torch", "cuda"), marks=pytest.mark.gpu),
    ],
    ids="-".join,
)
def backend(request):
    return get_backend(*request.param)


@pytest.fixture
def no_views(monkeypatch):
    """Plots take longer than small sweeps do."""
    monkeypatch.setattr("amem_torch.sweep.progress.Progress.write_views", lambda self: None)
