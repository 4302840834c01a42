"""Units of unlike degrees and ranks are solved side by side, and each gets its own bits."""

import hashlib

import numpy as np
import pytest

from amem_torch import Memory

pytestmark = pytest.mark.filterwarnings("ignore::amem_torch.AmemWarning")


def signs(name, rows, columns):
    """The same on every version of NumPy."""
    octets = np.frombuffer(hashlib.shake_128(name.encode()).digest(rows * columns), np.uint8)
    return np.where(octets < 128, 1.0, -1.0).reshape(rows, columns)


def fitted(load, copies):
    """Degrees run from 0 to about 100. The last patterns differ from the first in one bit."""
    wiring = np.triu(signs("a", 140, 140) + signs("b", 140, 140) < 2, 1)
    patterns = signs("patterns", load, 140)
    patterns[load - copies :] = patterns[0] * (1 - 2 * np.eye(copies, 140, 70))
    weights = Memory(wiring, "pseudoinverse").fit(patterns).weights(dense=True).numpy()
    return wiring, patterns, weights


@pytest.mark.parametrize(
    ("load", "copies", "digest"),
    [(9, 0, "6b87260888cd"), (70, 0, "f3d176c8f623"), (23, 3, "6f2ca0dde420")],
)
def test_weights_equal_numpy_and_keep_their_last_bits(load, copies, digest):
    wiring, patterns, weights = fitted(load, copies)
    for unit, sources in enumerate(wiring.T):
        expected = np.linalg.pinv(patterns[:, sources], 1e-10) @ patterns[:, unit]
        assert np.allclose(weights[unit, sources], expected, 0, 1e-8)
    assert hashlib.sha256(weights.astype("<f8").tobytes()).hexdigest()[:12] == digest


def test_large_systems_are_solved_singly_to_the_same_bits(monkeypatch):
    *_, together = fitted(23, 3)
    for limit in ("_LARGEST_CHOLESKY", "_LARGEST_ANY_RANK"):
        monkeypatch.setattr(f"amem_torch.rules.least_squares.{limit}", 0)
    assert (fitted(23, 3)[-1] == together).all()
