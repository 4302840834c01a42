"""Build one self-contained HTML page on which to step through recall."""

import base64
import hashlib
import json
from collections.abc import Callable
from importlib import resources
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from amem_torch.core.custom import Custom
from amem_torch.core.geometry import Lattice, Layout
from amem_torch.dynamics.base import Dynamics
from amem_torch.errors import AmemError
from amem_torch.io import PatternSet
from amem_torch.patterns.sheets import grid_for

if TYPE_CHECKING:
    from amem_torch.memory.module import Memory
    from amem_torch.memory.recall import Recall

MAX_UNITS = 250_000

MAX_PROBES, MAX_SWEEPS, MAX_OTHER_PATTERNS = 64, 500, 32
MAX_STATE_BITS, MAX_CONNECTIONS = 32_000_000, 1_000_000
_MAX_ON_A_CIRCLE = 1000


def check_size(units: int) -> None:
    """Refuse a network that is too large for a page."""
    if units > MAX_UNITS:
        raise AmemError(
            f"a page shows at most {MAX_UNITS:,} units, and this network has {units:,}; "
            "take a smaller one, or out=NAME.png for a sheet"
        )


def as_html(content: dict[str, Any]) -> bytes:
    """The page, with its style, its script and `page_content` inside it."""
    html, style, script = (
        resources.files(__name__).joinpath(f"page.{kind}").read_text(encoding="utf-8")
        for kind in ("html", "css", "js")
    )
    # Without a "<", no name can end the element that holds it. The script sets names only as text.
    data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return Template(html).substitute(style=style, script=script, data=data, digest=digest).encode()


def page_content(
    memory: "Memory",
    stored: PatternSet,
    dynamics: Dynamics,
    *,
    names: list[str],
    endings: list[str],
    targets: list[int],
    centred: bool,
    sweeps: list[int],
    replay: Callable[[int, int], "Recall"],
    lines: list[str],
) -> dict[str, Any]:
    """What the page shows, as JSON data, cut to a size that a browser opens at once.

    Args:
        memory: One fitted network.
        stored: The patterns that it holds.
        dynamics: How its units are updated.
        names, endings: For each probe, its name and how its recall ended, in words.
        targets: For each probe, the index of the stored pattern to compare it with.
        centred: Whether to show the centred overlap.
        sweeps: For each probe, how many sweeps its recall took.
        replay: Given (probes, max_sweeps), recalls the first probes with trajectory and energy.
        lines: The text at the top of the page.
    """
    units = memory.units
    probes, max_sweeps = _probes_and_sweeps(sweeps, units)
    load = len(stored.bits)
    kept = sorted({*targets[:probes], *range(min(load, MAX_OTHER_PATTERNS))})
    wiring = _connections(memory)

    left_out = []
    if probes < len(names):
        left_out.append(f"The page has the first {probes} of {len(names):,} probes.")
    if max_sweeps < (longest := max(sweeps[:probes])):
        left_out.append(f"The page has the first {max_sweeps} of {longest:,} sweeps.")
    if len(kept) < load:
        left_out.append(f"The page has the overlaps with {len(kept)} of {load:,} stored patterns.")
    if wiring["stride"] > 1:
        left_out.append(f"The page has the inputs of one unit in {wiring['stride']}.")

    topology, replayed = memory.topology, replay(probes, max(1, max_sweeps))
    assert replayed.trajectory is not None and replayed.energy is not None
    trajectories, energies = replayed.trajectory.cpu().numpy(), replayed.energy.cpu().numpy()
    steps = [slice(min(each, max_sweeps) + 1) for each in sweeps[:probes]]
    labels = topology.names or topology.labels
    custom = f"Under {dynamics}, a unit need not take its sign."
    return {
        "lines": lines,
        "update": "A unit tends to its sign." if dynamics.follows_sign else custom,
        "leftOut": left_out,
        "units": units,
        "centred": centred,
        "labels": None if isinstance(labels, range) else list(map(str, labels)),
        "views": _layouts(memory, stored.grid),
        "wiring": wiring,
        "patterns": [
            {"name": stored.names[each], "bits": _packed_bits(stored.bits[each])} for each in kept
        ],
        "probes": [
            {
                "name": names[probe],
                "ending": endings[probe],
                "target": kept.index(targets[probe]),
                "states": [_packed_bits(state) for state in trajectories[shown, probe]],
                "energy": energies[shown, probe].tolist(),
            }
            for probe, shown in enumerate(steps)
        ],
    }


def _probes_and_sweeps(lengths: list[int], units: int) -> tuple[int, int]:
    """How many probes and sweeps fit. Whole trajectories come before more probes."""
    states = MAX_STATE_BITS // units
    longest = np.maximum.accumulate(lengths[:MAX_PROBES]).clip(max=min(MAX_SWEEPS, states - 1))
    probes = int(((longest + 1) * np.arange(1, len(longest) + 1) <= states).sum())
    return probes, int(longest[probes - 1])


def _connections(memory: "Memory") -> dict[str, Any]:
    """The inputs of every `stride`-th unit, with the least stride that fits, and the biases."""
    matrix, biases = memory.weights().cpu(), memory.biases().cpu().numpy()
    (targets, sources), weights = matrix.indices().numpy(), matrix.values().numpy()
    degrees, stride = np.bincount(targets, minlength=memory.units), 1
    while degrees[::stride].sum() > MAX_CONNECTIONS and stride < memory.units:
        stride += 1
    is_kept = np.arange(memory.units) % stride == 0
    kept = is_kept.repeat(degrees)
    return {
        "stride": stride,
        "degrees": _typed_array(degrees * is_kept),
        "sources": _typed_array(sources[kept]),
        "weights": _typed_array(weights[kept]),
        "biases": _typed_array(biases) if biases.any() else None,
    }


def _geometry(memory: "Memory") -> Layout:
    """Where the units are: a lattice, (units, dimensions) positions, or None."""
    layout = memory.topology.layout
    if not isinstance(memory.topology, Custom) or layout is None:
        return layout
    # A user's function may place the units anew for each seed, and `layout` is only a sample.
    places = [place for _, place in memory.to_networkx().nodes(data="pos")]
    return np.array([p.split(",") if isinstance(p, str) else p for p in places], float)


def _layouts(memory: "Memory", grid: tuple[int, int] | None) -> list[dict[str, Any]]:
    """The ways in which the page can lay the units out, the best first."""
    units, layout = memory.units, _geometry(memory)
    height, width = grid or grid_for(units)
    rows = {"name": "Grid", "height": height, "width": width}
    if isinstance(layout, np.ndarray):
        other = {"name": "Positions", **_projected(layout)}
    elif isinstance(layout, Lattice) and not layout.is_ring:
        return [rows]
    else:
        turns = 2 * np.pi * np.arange(units) / units
        circle = np.stack([np.sin(turns), np.cos(turns)], 1)
        other = {"name": "Ring" if layout else "Circle", **_projected(circle), "isCircle": True}
        if units > _MAX_ON_A_CIRCLE:
            return [rows, other]
    return [rows, other] if grid else [other, rows]


def _projected(positions: np.ndarray) -> dict[str, Any]:
    """The two widest coordinates, scaled to 0..1, and the ratio of height to width."""
    positions = np.pad(positions.astype(float), ((0, 0), (0, 1)))
    spans = np.ptp(positions, axis=0)
    axes = np.sort(np.argsort(-spans, kind="stable")[:2])
    lows, spans = positions[:, axes].min(0), spans[axes]
    x, y = np.where(spans > 0, (positions[:, axes] - lows) / np.where(spans > 0, spans, 1), 0.5).T
    aspect = float(spans[1] / spans[0]) if spans.all() else 1.0
    return {"x": _typed_array(x), "y": _typed_array(1 - y), "aspect": aspect}


def _packed_bits(signs: np.ndarray) -> str:
    """±1 values as base64, at one bit each."""
    return base64.b64encode(np.packbits(signs > 0, bitorder="little").tobytes()).decode()


def _typed_array(values: np.ndarray) -> dict[str, str]:
    """Values as a JavaScript typed array in base64. Whole numbers stay exact."""
    largest = np.abs(values).max(initial=0)
    if values.dtype.kind == "f":
        kind = "float32" if largest == 0 or 1e-30 < largest < 1e30 else "float64"
    else:
        kind = "int16" if largest < 2**15 else "int32" if largest < 2**31 else "float64"
    packed = values.astype(np.dtype(kind).newbyteorder("<")).tobytes()
    return {"type": kind, "base64": base64.b64encode(packed).decode()}
