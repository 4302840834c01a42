"""The words in which headings name the ends, weights and types of connections."""

import re
from enum import Enum
from itertools import product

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
NOT_AN_END = r"[xyz]|pos|position|type|class|side|count|size|time|date|lat|lon|weight|degree"
# The ids of whole neurons in CAVE, neuPrint and CATMAID, where a "node" is a point on one.
NEURON_ID = r"(root|body|skeleton|seg|segment) ?ids?|skid"
WEIGHT = r"(?:edge|synaptic|connection)?(?:weights?|strength)|w|gewicht"
COUNT = r"(n|num|number(of)?|total)?(syn|synapses?)(count)?|nbr|count|sections"
TYPE = r"(edge|syn|synapse|synaptic|connection|conn|link)?types?|(is)?directed"


class Meaning(Enum):
    """What a cell in the column of types says of its row, and the words that say so."""

    SENDS = r"chem(ical)?(synapse)?|send(poly)?|sp?|directed|"
    RECEIVES = r"receive(poly)?|rp?"
    BOTH_WAYS = r"elec(tric(al)?)?(synapse)?|gap(junction)?|[eg]j|undirected|mutual"
    NO_NEURON = r"nmj"


Pair = tuple[int, int]


def named_ends(cells: list[str]) -> dict[Pair, int]:
    """The (sender, receiver) columns that a header could mean, each with a rank from 0 to 3.

    The surest, rank 0, are plain words such as source and target. Rank 1 are neurons' ids, 2 are
    nodes, and 3 are other headings that differ only in the word for the end, as roi_pre, roi_post.
    """
    names = plain_names(cells)

    def exact(sending: str, receiving: str) -> dict[Pair, int]:
        senders, receivers = (find(rf"{NOUN}*(?:{w}){NOUN}*", names) for w in (sending, receiving))
        pairs = list(product(senders, receivers))
        # source_id goes with target_id, even if target_name comes first.
        nouns = [re.findall(NOUN, name) for name in names]
        alike = [pair for pair in pairs if nouns[pair[0]] == nouns[pair[1]]]
        return {pair: 2 * ("node" in names[pair[0]]) for pair in alike or pairs[:1]}

    found = {pair: 1 if has_word(NEURON_ID, cells[pair[0]]) else 3 for pair in _paired(cells)}
    for words in PAIRS:
        found |= exact(*words)
    return found if min(found.values(), default=3) < 3 else found | exact(SENDING, RECEIVING)


def are_nameless_ends(cells: list[str]) -> bool:
    """Whether the first two cells are headings such as node1 and node2."""
    return bool(re.fullmatch(rf"({NOUN}+|v)[1a] \1[2b]|u v|i j", " ".join(plain_names(cells[:2]))))


def weight_columns(header: list[str]) -> list[int]:
    """The columns that are headed as weights, and then a single one of counts."""
    # "Weight (mm)" is a weight too.
    names = plain_names([re.sub(r"[(\[].*", "", cell) for cell in header])
    counts = find(COUNT, names)
    return find(WEIGHT, names) + counts[: len(counts) == 1]


def meaning_of(name: str) -> Meaning | None:
    return next((meaning for meaning in Meaning if re.fullmatch(meaning.value, name)), None)


def plain_names(cells: list[str]) -> list[str]:
    """In lower case, and with only their letters and digits."""
    return [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]


def words_of(heading: str) -> str:
    """`pre_root_id` and `preRootId` as "pre root id"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()))


def has_word(words: str, heading: str) -> bool:
    return bool(re.search(rf"\b({words})\b", words_of(heading)))


def find(pattern: str, names: list[str]) -> list[int]:
    return [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]


def _paired(cells: list[str]) -> list[Pair]:
    def blanked(words: str) -> dict[str, int]:
        """The columns that have one of the words, by the rest of their headings."""
        found = (n for n in usable if has_word(words, cells[n]))
        return {re.sub(rf"\b({words})\b", "_", words_of(cells[n])): n for n in found}

    usable = [n for n, cell in enumerate(cells) if not has_word(NOT_AN_END, cell)]
    sides = [(blanked(sending), blanked(receiving)) for sending, receiving in PAIRS]
    return [(ours[key], theirs[key]) for ours, theirs in sides for key in ours if key in theirs]
