import pytest

from amem_torch.backends import get_backend

pytest.register_assert_rewrite("parity")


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
