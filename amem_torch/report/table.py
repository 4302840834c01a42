"""The table of means that a sweep prints at its end, and the cheapest network for a capacity."""

from collections import defaultdict
from collections.abc import Sequence

from amem_torch.report.curves import label, main_measures, varying_keys
from amem_torch.results.schema import CAPACITIES, COLUMNS, GROUPS, KEYS, as_text
from amem_torch.results.statistics import Summary


def _cell(summary: Summary, measure: str) -> str:
    """The mean and its interval, after "≥" if it is only a lower bound."""
    if measure not in summary.estimates:
        return ""
    bound = summary.estimates.get(f"{measure}_lower_bound")
    return ("≥ " if bound and bound.mean else "") + str(summary.estimates[measure])


def closing_table(summaries: Sequence[Summary]) -> str:
    """A line for each point, with its varying keys and main measures, and a glossary."""
    keys = varying_keys([summary.settings for summary in summaries]) or ["topology"]
    measures = main_measures(summaries)
    for name in (name for name, column in COLUMNS.items() if column.is_fault):
        if any(name in s.estimates and s.estimates[name].mean for s in summaries):
            measures.append(name)
    lines = [[*keys, "runs", *measures]]
    for summary in summaries:
        settings = [as_text(summary.settings.get(key)) for key in keys]
        lines.append([*settings, str(summary.runs), *(_cell(summary, m) for m in measures)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  ".join(map(str.rjust, line, widths)) for line in lines]
    text.append("Means ± half the 95% interval.")
    if any("≥" in line for line in text):
        text[-1] += " ≥ marks a lower bound: some runs stored every pattern there is."
    return "\n".join([*text, *_glossary(summaries, keys, measures)])


def _glossary(
    summaries: Sequence[Summary], keys: Sequence[str], measures: Sequence[str]
) -> list[str]:
    """A line that explains each column, and each built-in component that the table names."""
    terms: dict[str, str] = {}
    for key in keys:
        named = {name for s in summaries for name in str(s.settings.get(key)).split("+")}
        if key == "dynamics" and named == {"async", "sync"}:
            terms[key] = "update units one by one, or all at once"
        elif key in GROUPS:
            choices = GROUPS[key].built_in().items()
            terms |= {f"{key}={name}": kind.summary() for name, kind in choices if name in named}
        elif key in KEYS:
            terms[key] = KEYS[key].meaning
    terms["runs"] = "how many times each row was measured, with fresh random draws"
    terms |= {name: COLUMNS[name].meaning for name in measures if name in COLUMNS}
    width = max(map(len, terms))
    return [f"  {term:{width}}  {meaning}" for term, meaning in terms.items()]


def cheapest_networks(summaries: Sequence[Summary], capacity: float) -> str:
    """For each pattern set, name the shortest wiring that reaches `capacity`."""
    keys = varying_keys([summary.settings for summary in summaries])
    of_patterns = [k for k in ("bias", "smoothness", "data", "data_hash", "binarise") if k in keys]
    of_network = ["topology", *(k for k in keys if k not in ("topology", "patterns", *of_patterns))]
    measure = next((m for m in CAPACITIES if any(m in s.estimates for s in summaries)), "")
    by_set = defaultdict(list)
    for summary in summaries:
        if {measure, "wiring"} <= summary.estimates.keys():
            by_set[label(summary.settings, ["patterns", *of_patterns])].append(summary)
    lines = []
    for patterns, own in by_set.items():
        enough = [summary for summary in own if summary.estimates[measure].mean >= capacity]
        if enough:
            best = min(enough, key=lambda summary: summary.estimates["wiring"].mean)
        else:
            best = max(own, key=lambda summary: summary.estimates[measure].mean)
        network = label(best.settings, of_network) + (f" ({best.chosen})" if best.chosen else "")
        lines.append(
            f"Cheapest for {measure} ≥ {capacity} on {patterns}: "
            f"{'' if enough else 'none; the highest is '}{network}, "
            f"with {measure} {_cell(best, measure)} at wiring {best.estimates['wiring'].mean:.2f}"
        )
    return "\n".join(lines)
