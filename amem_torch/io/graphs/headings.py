"""What the headings of an edge list say about its columns."""

import re
from itertools import product

from amem_torch.errors import AmemError
from amem_torch.io.files import listed
from amem_torch.io.graphs.options import WHICH_ENDS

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


def plain_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]


def words_of(heading: str) -> str:
    """`pre_root_id` and `preRootId` as "pre root id"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()))


def has_word(words: str, heading: str) -> bool:
    return bool(re.search(rf"\b({words})\b", words_of(heading)))


def named_ends(cells: list[str]) -> list[tuple[int, int]]:
    """The (sender, receiver) columns that a header could mean. One pair settles it."""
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
    return found or _twins(cells) or exact(SENDING, RECEIVING)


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


def _find(pattern: str | re.Pattern[str], names: list[str]) -> list[int]:
    return [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]


def _twins(cells: list[str]) -> list[tuple[int, int]]:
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
