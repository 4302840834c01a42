"""An edge list's column of types: which rows run both ways, and which only repeat others."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from amem_torch.io.files import counted, listed, warn
from amem_torch.io.graphs.edges import Edges
from amem_torch.io.graphs.headings import plain_names
from amem_torch.io.rows import TextRow

SENDS, RECEIVES, BOTH_WAYS, NO_NEURON, UNKNOWN = range(5)
MEANINGS = {
    SENDS: r"chem(ical)?(synapse)?|send(poly)?|sp?|directed|",
    RECEIVES: r"receive(poly)?|rp?",
    BOTH_WAYS: r"elec(tric(al)?)?(synapse)?|gap(junction)?|[eg]j|undirected|mutual",
    NO_NEURON: r"nmj",
}
TYPE_HEADING = re.compile(r"(edge|syn|synapse|synaptic|connection|conn|link)?types?")


def type_column(header: list[str], rows: list[TextRow], taken: set[int | None]) -> int | None:
    """The column that holds types known by name, or else the one that is headed so."""
    for row in rows:
        for column, name in enumerate(plain_names(row.cells)):
            if column not in taken and len(name) > 1 and _meaning(name) != UNKNOWN:
                is_known = (_meaning("".join(plain_names(r.cells[column:][:1]))) for r in rows)
                if len(name) > 3 or UNKNOWN not in is_known:
                    return column
    headed = (n for n, name in enumerate(plain_names(header)) if TYPE_HEADING.fullmatch(name))
    return next((column for column in headed if column not in taken), None)


def apply_types(edges: Edges, types: list[str], codes: NDArray[np.int32], source: str) -> Edges:
    """Edge number e has the type `types[codes[e]]`."""
    names = plain_names(types)
    # A type such as + or - has no letters, but is not blank.
    meanings = [_meaning(name or written) for name, written in zip(names, types, strict=True)]
    if UNKNOWN in meanings and not {"sp", "rp", "ej"} & set(names):
        # Outside WormAtlas's scheme, S and R could stand for anything.
        meanings = [UNKNOWN if len(n) == 1 else m for n, m in zip(names, meanings, strict=True)]
    if strange := [name for name, m in zip(types, meanings, strict=True) if m == UNKNOWN]:
        warn(source, f"the types {listed(strange)} are not understood; their rows run one way")
    meaning = np.array(meanings, np.int8)[codes]
    receives, both_ways, no_neuron = (meaning == m for m in (RECEIVES, BOTH_WAYS, NO_NEURON))
    senders = np.where(receives, edges.receivers, edges.senders).astype(np.int64)
    receivers = np.where(receives, edges.senders, edges.receivers).astype(np.int64)
    pairs = senders * len(edges.labels) + receivers
    repeats = receives.copy()
    repeats[receives] = np.isin(pairs[receives], pairs[meaning == SENDS])
    # A junction that is listed from both sides already runs both ways.
    unmirrored = both_ways.copy()
    mirrors = receivers[both_ways] * len(edges.labels) + senders[both_ways]
    unmirrored[both_ways] = ~np.isin(mirrors, pairs[both_ways & (edges.weights != 0)])
    notes = {
        "electrical or undirected row": (both_ways, "taken both ways"),
        "receiving row": (receives, "taken as seen from the other side"),
        "NMJ row": (no_neuron, "left out"),
    }
    said = [f"{counted(m.sum(), noun)} {how}" for noun, (m, how) in notes.items() if m.any()]
    kept = ~(repeats | no_neuron)
    return replace(
        edges,
        senders=senders[kept],
        receivers=receivers[kept],
        weights=edges.weights[kept],
        both_ways=unmirrored[kept],
        certain=np.broadcast_to(edges.certain, kept.shape)[kept],
        kinds=codes[kept],
        reading=edges.reading + said,
    )


def _meaning(name: str) -> int:
    return next((m for m, words in MEANINGS.items() if re.fullmatch(words, name)), UNKNOWN)
