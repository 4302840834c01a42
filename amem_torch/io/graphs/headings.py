"""What the headings of an edge list, and its column of types, say about it."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io.files import counted, listed, warn
from amem_torch.io.graphs.edges import WHICH_ENDS, Edges
from amem_torch.io.tables import TextRow, cell_at

NOUN = r"(?:node|vertex|unit|neuron|cell|id|name|label|index)"
# The words for the two ends, in the pairs that go together.
PAIRS = (
    ("source|src|quelle", "target|tgt|trg|dst|dest|destination|sink|ziel"),
    ("pre|presyn|presynaptic", "post|postsyn|postsynaptic"),
    ("from|von", "to|nach"),
    ("sender|sending", "receiver|recipient|receiving"),
    ("upstream", "downstream"),
)
# These also head times and other things, so the pairs above come first.
SENDING = "|".join([*(pair[0] for pair in PAIRS), "origin|start|parent"])
RECEIVING = "|".join([*(pair[1] for pair in PAIRS), "end|child"])
NOT_AN_END = re.compile(
    r"\b([xyz]|pos|position|type|class|side|count|size|time|date|lat|lon|weight|degree)\b"
)
WEIGHT = re.compile(r"(?:edge|synaptic|connection)?(?:weights?|strength)|w|gewicht")
COUNT = re.compile(r"(n|num|number(of)?|total)?(syn|synapses?)(count)?|nbr|count|sections")
NAMELESS_PAIR = re.compile(rf"({NOUN}+|v)[1a] \1[2b]|u v|i j")
NUMBERED_PAIR = re.compile(r"(.*)[1a] \1[2b]|(.*)0 (\2)1|(.*)i (\4)j|u v")
ROW_NUMBER = re.compile(r"|unnamed0|id|index|edge(?:id)?")

# What a cell in the column of types says of its row.
SENDS, RECEIVES, BOTH_WAYS, NO_NEURON, UNKNOWN = range(5)
MEANINGS = {
    SENDS: r"chem(ical)?(synapse)?|send(poly)?|sp?|directed|",
    RECEIVES: r"receive(poly)?|rp?",
    BOTH_WAYS: r"elec(tric(al)?)?(synapse)?|gap(junction)?|[eg]j|undirected|mutual",
    NO_NEURON: r"nmj",
}
TYPE_HEADING = re.compile(r"(edge|syn|synapse|synaptic|connection|conn|link)?types?")


def named_ends(cells: list[str]) -> list[tuple[int, int]]:
    """The (sender, receiver) columns that a header could mean."""
    names = plain_names(cells)

    def exact(sending: str, receiving: str) -> list[tuple[int, int]]:
        senders, receivers = (_find(rf"{NOUN}*(?:{w}){NOUN}*", names) for w in (sending, receiving))
        pairs = list(product(senders, receivers))
        # source_id goes with target_id, even if target_name comes first.
        alike = [
            (sender, receiver)
            for sender, receiver in pairs
            if re.findall(NOUN, names[sender]) == re.findall(NOUN, names[receiver])
        ]
        return (alike or pairs)[:1]

    found = [ends for pair in PAIRS for ends in exact(*pair)]
    return found or _paired_headings(cells) or exact(SENDING, RECEIVING)


def unnamed_ends(header: list[str], known: set[int | None]) -> tuple[int, int]:
    """The ends under a header with no words for them. `known` columns hold something else."""
    names = plain_names(header)
    left = [index for index in range(len(header)) if index not in known]
    if len(left) > 2 and ROW_NUMBER.fullmatch(names[left[0]]):
        del left[0]
    if len(left) >= 2:
        first, second = left[:2]
        is_pair = len(left) == 2 or NUMBERED_PAIR.fullmatch(f"{names[first]} {names[second]}")
        is_backwards = has_word(RECEIVING, header[first]) or has_word(SENDING, header[second])
        is_backwards |= bool(NUMBERED_PAIR.fullmatch(f"{names[second]} {names[first]}"))
        if is_pair and not is_backwards:
            return first, second
    raise AmemError(f"the header ({listed(header)}) names no pair of ends; {WHICH_ENDS}")


def weight_column(header: list[str]) -> int | None:
    # "Weight (mm)" is a weight too.
    names = plain_names([re.sub(r"[(\[].*", "", cell) for cell in header])
    counts = _find(COUNT, names)
    return next(iter(_find(WEIGHT, names) or counts[: len(counts) == 1]), None)


def column_named(key: str, wanted: str | int, header: list[str], width: int) -> int:
    if isinstance(wanted, str):
        found = [index for index, cell in enumerate(header) if cell == wanted.strip()]
        found = found or _find(re.escape(plain_names([wanted])[0]) or "(?!)", plain_names(header))
        if len(found) == 1:
            return found[0]
        if found or not wanted.isdecimal():
            known = f"the headings are {listed(header)}" if header else "there is no header"
            raise AmemError(f"{key}={wanted} must name one column, but {known}")
    if not 1 <= int(wanted) <= width:
        raise AmemError(f"{key}={wanted}, but the table has {width} columns")
    return int(wanted) - 1


def type_column(header: list[str], rows: list[TextRow], taken: set[int | None]) -> int | None:
    """The column that holds types known by name, or else the one that is headed so."""
    for row in rows:
        for column, name in enumerate(plain_names(row.cells)):
            if column not in taken and len(name) > 1 and _meaning(name) != UNKNOWN:
                meanings = (
                    _meaning(n) for n in plain_names([cell_at(r.cells, column) for r in rows])
                )
                if len(name) > 3 or UNKNOWN not in meanings:
                    return column
    headed = (n for n, name in enumerate(plain_names(header)) if TYPE_HEADING.fullmatch(name))
    return next((column for column in headed if column not in taken), None)


def apply_types(edges: Edges, types: list[str], codes: NDArray[np.int32], source: str) -> Edges:
    """Reverse, mirror or drop each edge e as its type, `types[codes[e]]`, says."""
    names = plain_names(types)
    # A type such as + or - has no letters, but is not blank.
    meanings = [_meaning(name or written) for name, written in zip(names, types, strict=True)]
    if UNKNOWN in meanings and not {"sp", "rp", "ej"} & set(names):
        # Outside WormAtlas's scheme, S and R could stand for anything.
        meanings = [UNKNOWN if len(n) == 1 else m for n, m in zip(names, meanings, strict=True)]
    if unknown := [name for name, m in zip(types, meanings, strict=True) if m == UNKNOWN]:
        warn(source, f"the types {listed(unknown)} are not understood; their rows run one way")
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
        keeps_zero=np.broadcast_to(edges.keeps_zero, kept.shape)[kept],
        kinds=codes[kept],
        reading=edges.reading + said,
    )


def plain_names(cells: list[str]) -> list[str]:
    """In lower case, and with only their letters and digits."""
    return [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]


def words_of(heading: str) -> str:
    """`pre_root_id` and `preRootId` as "pre root id"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()))


def has_word(words: str, heading: str) -> bool:
    return bool(re.search(rf"\b({words})\b", words_of(heading)))


def _find(pattern: str | re.Pattern[str], names: list[str]) -> list[int]:
    return [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]


def _paired_headings(cells: list[str]) -> list[tuple[int, int]]:
    """Headings that differ only in the word for the end, as `pre_root_id` and `post_root_id`."""
    phrases = [words_of(cell) for cell in cells]
    found = []
    for sending, receiving in PAIRS:
        senders, receivers = (
            {
                blanked: index
                for index, phrase in enumerate(phrases)
                if (blanked := re.sub(rf"\b({words})\b", "_", phrase)) != phrase
                and not NOT_AN_END.search(phrase)
            }
            for words in (sending, receiving)
        )
        found += [(index, receivers[key]) for key, index in senders.items() if key in receivers]
    return found


def _meaning(name: str) -> int:
    return next((m for m, words in MEANINGS.items() if re.fullmatch(words, name)), UNKNOWN)
