"""One self-contained page on which to step through recall. content.py gathers what it shows."""

import base64
import hashlib
import json
from collections.abc import Callable
from importlib import resources
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from amem_torch.core.geometry import Lattice
from amem_torch.errors import AmemError
from amem_torch.io import PatternSet
from amem_torch.patterns.sheets import grid_for

if TYPE_CHECKING:
    from amem_torch import Memory, Recall

MOST_UNITS = 250_000


def check_size(units: int) -> None:
    if units > MOST_UNITS:
        raise AmemError(
            f"a page shows at most {MOST_UNITS:,} units, and this network has {units:,}; "
            "take a smaller one, or out=NAME.png for a sheet"
        )


def as_html(content: dict[str, Any]) -> bytes:
    html, style, script = (
        resources.files(__name__).joinpath(f"page.{kind}").read_text(encoding="utf-8")
        for kind in ("html", "css", "js")
    )
    # Without a "<", no name can end the element that holds it. The script sets names only as text.
    data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return Template(html).substitute(style=style, script=script, data=data, digest=digest).encode()


MOST_PROBES, MOST_PASSES, MOST_RIVALS = 64, 500, 32
MOST_STATE_BITS, MOST_CONNECTIONS = 32_000_000, 1_000_000
_MOST_ON_A_CIRCLE = 1000


def page_content(
    memory: "Memory",
    stored: PatternSet,
    *,
    names: list[str],
    endings: list[str],
    targets: list[int],
    sweeps: list[int],
    replay: Callable[[int, int], "Recall"],
    lines: list[str],
) -> dict[str, Any]:
    contents, units = memory._contents, memory.units
    probes, passes = _what_fits(sweeps, units)
    load = len(stored.bits)
    kept = sorted({*targets[:probes], *range(min(load, MOST_RIVALS))})
    wiring = _wiring(contents)

    left_out = []
    if probes < len(names):
        left_out.append(f"The page has the first {probes} of {len(names):,} probes.")
    if passes < (longest := max(sweeps[:probes])):
        left_out.append(f"The page has the first {passes} of {longest:,} sweeps.")
    if len(kept) < load:
        left_out.append(f"The page has the overlaps with {len(kept)} of {load:,} stored patterns.")
    if wiring["stride"] > 1:
        left_out.append(f"The page has the inputs of one unit in {wiring['stride']}.")

    topology, replayed = contents.topology, replay(probes, max(1, passes))
    assert replayed.trajectory is not None and replayed.energy is not None
    paths, energies = replayed.trajectory.cpu().numpy(), replayed.energy.cpu().numpy()
    steps = [slice(min(each, passes) + 1) for each in sweeps[:probes]]
    labels = topology.names or topology.labels
    return {
        "lines": lines,
        "leftOut": left_out,
        "units": units,
        "labels": None if isinstance(labels, range) else list(map(str, labels)),
        "views": _views(contents, stored.grid),
        "wiring": wiring,
        "patterns": [
            {"name": stored.names[each], "bits": _bits(stored.bits[each])} for each in kept
        ],
        "probes": [
            {
                "name": names[probe],
                "ending": endings[probe],
                "target": kept.index(targets[probe]),
                "states": [_bits(state) for state in paths[shown, probe]],
                "energy": energies[shown, probe].tolist(),
            }
            for probe, shown in enumerate(steps)
        ],
    }


def _what_fits(lengths: list[int], units: int) -> tuple[int, int]:
    """How many probes and passes. Whole paths come before more probes."""
    states = MOST_STATE_BITS // units
    longest = np.maximum.accumulate(lengths[:MOST_PROBES]).clip(max=min(MOST_PASSES, states - 1))
    probes = int(((longest + 1) * np.arange(1, len(longest) + 1) <= states).sum())
    return probes, int(longest[probes - 1])


def _wiring(contents: Any) -> dict[str, Any]:
    connectivity, (weights, biases) = contents.connected(), contents.values()
    degrees, units = connectivity.degrees, np.arange(connectivity.units)
    stride = 1
    while degrees[::stride].sum() > MOST_CONNECTIONS and stride < connectivity.units:
        stride += 1
    is_kept = units % stride == 0
    kept = is_kept.repeat(degrees)
    return {
        "stride": stride,
        "degrees": _numbers(degrees * is_kept),
        "sources": _numbers(connectivity.sources[kept]),
        "weights": _numbers(weights[kept]),
        "biases": None if contents.fitted().biases is None else _numbers(biases[0]),
    }


def _views(contents: Any, grid: tuple[int, int] | None) -> list[dict[str, Any]]:
    """Ways to lay the units out, the best first."""
    connectivity, layout = contents.connected(), contents.topology.layout
    layout = layout if connectivity.positions is None else connectivity.positions[0]
    height, width = grid or grid_for(connectivity.units)
    rows = {"name": "Grid", "height": height, "width": width}
    if isinstance(layout, np.ndarray):
        other = {"name": "Positions", **_flattened(layout)}
    elif isinstance(layout, Lattice) and not layout.is_ring:
        return [rows]
    else:
        turns = 2 * np.pi * np.arange(connectivity.units) / connectivity.units
        circle = np.stack([np.sin(turns), np.cos(turns)], 1)
        other = {"name": "Ring" if layout else "Circle", **_flattened(circle), "isCircle": True}
        if connectivity.units > _MOST_ON_A_CIRCLE:
            return [rows, other]
    return [rows, other] if grid else [other, rows]


def _flattened(positions: np.ndarray) -> dict[str, Any]:
    """The two widest axes, from 0 to 1, and the height of the whole over its width."""
    positions = np.pad(positions.astype(float), ((0, 0), (0, 1)))
    spans = np.ptp(positions, axis=0)
    axes = np.sort(np.argsort(-spans, kind="stable")[:2])
    lows, spans = positions[:, axes].min(0), spans[axes]
    x, y = np.where(spans > 0, (positions[:, axes] - lows) / np.where(spans > 0, spans, 1), 0.5).T
    aspect = float(spans[1] / spans[0]) if spans.all() else 1.0
    return {"x": _numbers(x), "y": _numbers(1 - y), "aspect": aspect}


def _bits(signs: np.ndarray) -> str:
    return base64.b64encode(np.packbits(signs > 0, bitorder="little").tobytes()).decode()


def _numbers(values: np.ndarray) -> dict[str, str]:
    """As one of JavaScript's typed arrays. Whole numbers stay exact."""
    largest = np.abs(values).max(initial=0)
    if values.dtype.kind == "f":
        kind = "float32" if largest == 0 or 1e-30 < largest < 1e30 else "float64"
    else:
        kind = "int16" if largest < 2**15 else "int32" if largest < 2**31 else "float64"
    packed = values.astype(np.dtype(kind).newbyteorder("<")).tobytes()
    return {"type": kind, "base64": base64.b64encode(packed).decode()}
