"""What a sweep prints at its end: the table of means, the cheapest network, and a conclusion.

An experiment names its conclusion in its `figure` section.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from amem_torch.report.curves import (
    as_label,
    grouped,
    is_users_measure,
    label,
    main_measures,
    varying_keys,
)
from amem_torch.results.schema import CAPACITIES, COLUMNS, GROUPS, KEYS, group_of, taken_in
from amem_torch.results.statistics import Estimate, Summary
from amem_torch.utils.checks import check_choice

_KEPT_BY_SHUFFLE = {
    "degrees": "the same degrees",
    "lengths": "the same degrees and lengths",
    "all": "as many connections",
}
_PERTURBATIONS = ("temperature", "lesion", "inhibitory")
_WIRE_TOLERANCE = 1.05  # a rival may use this much of designed's wire


def _varying(summaries: Sequence[Summary]) -> list[str]:
    return varying_keys([summary.settings for summary in summaries])


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table, with each column aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


def _cell(summary: Summary, measure: str) -> str:
    """The mean and its interval, after "≥" if it is only a lower bound."""
    if measure not in summary.estimates:
        return ""
    bound = summary.estimates.get(f"{measure}_lower_bound")
    return ("≥ " if bound and bound.mean else "") + str(summary.estimates[measure])


def closing_table(summaries: Sequence[Summary]) -> str:
    """A line for each point, with its varying keys and main measures, and a glossary."""
    keys = _varying(summaries) or ["topology"]
    measures = main_measures(summaries)
    for name in (name for name, column in COLUMNS.items() if column.is_fault):
        if any(name in s.estimates and s.estimates[name].mean for s in summaries):
            measures.append(name)
    lines = [[*keys, "runs", *measures]]
    for summary in summaries:
        settings = [as_label(summary.settings.get(key)) for key in keys]
        lines.append([*settings, str(summary.runs), *(_cell(summary, m) for m in measures)])
    text = [*_aligned(lines), "Means ± half the 95% interval."]
    if any("≥" in line for line in text):
        text[-1] += " ≥ marks a lower bound: some runs stored every pattern there is."
    return "\n".join([*text, *_glossary(summaries, keys, measures)])


def _glossary(
    summaries: Sequence[Summary], keys: Sequence[str], measures: Sequence[str]
) -> list[str]:
    """A line that explains each column, and each built-in component that the table names."""
    terms: dict[str, str] = {}
    taken = taken_in(summary.settings for summary in summaries)
    taken |= {name for name in measures if is_users_measure(name, summaries)}
    for key in keys:
        named = {name for s in summaries for name in str(s.settings.get(key)).split("+")}
        if key in GROUPS:
            choices = GROUPS[key].built_in().items()
            terms |= {f"{key}={name}": kind.summary() for name, kind in choices if name in named}
        elif key in KEYS and key not in taken:
            terms[key] = KEYS[key].meaning
    terms["runs"] = "how many times each row was measured, with fresh random draws"
    terms |= {name: COLUMNS[name].meaning for name in measures if name in COLUMNS.keys() - taken}
    width = max(map(len, terms))
    return [f"  {term:{width}}  {meaning}" for term, meaning in terms.items()]


def cheapest_networks(summaries: Sequence[Summary], capacity: float) -> str:
    """For each pattern set, name the shortest wiring that reaches `capacity`."""
    keys = _varying(summaries)
    of_patterns = [k for k in ("bias", "smoothness", "data", "data_hash", "binarise") if k in keys]
    of_network = ["topology", *(k for k in keys if k not in ("topology", "patterns", *of_patterns))]
    measure = next((m for m in CAPACITIES if any(m in s.estimates for s in summaries)), "")
    wired = [summary for summary in summaries if {measure, "wiring"} <= summary.estimates.keys()]
    by_set = grouped(wired, lambda summary: label(summary.settings, ["patterns", *of_patterns]))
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


def _overlap(summary: Summary) -> float:
    found = summary.estimates.get("overlap") or summary.estimates.get("overlap_fed")
    return found.mean if found else 0


def halfway_point(summaries: Sequence[Summary]) -> Summary:
    """The point on the first curve over load that is halfway from best overlap to worst.

    Networks differ most clearly there.
    """
    first = summaries[0].settings
    curve = [s for s in summaries if s.settings | {"load": first["load"]} == first]
    middle = (max(map(_overlap, curve)) + min(map(_overlap, curve))) / 2
    return min(reversed(curve), key=lambda summary: round(abs(_overlap(summary) - middle), 9))


def _more_or_less(gap: Estimate) -> str:
    """A difference in words. One inside its interval counts as none."""
    if not abs(gap.mean) > gap.error:
        return "about as much as"
    return "more than" if gap.mean > 0 else "less than"


def _by_load(gaps: Mapping[int, Estimate]) -> str:
    """List the loads at which the real network recalls more, less and about as much."""
    loads = grouped(sorted(gaps), lambda load: _more_or_less(gaps[load]).rpartition(" ")[0])
    verdicts = (f"{word} at {', '.join(map(str, at))}" for word, at in loads.items())
    return f"By load: {'; '.join(verdicts)}."


def _compare_with_nulls(summaries: Sequence[Summary]) -> str:
    """Compare the real network with its shuffles, for each setting of the other keys."""
    recalling = [summary for summary in summaries if "overlap" in summary.estimates]
    keys = [key for key in _varying(recalling) if key not in ("load", "shuffle")]
    lines = []
    for context, own in grouped(recalling, lambda s: label(s.settings, keys)).items():
        by_shuffle = grouped(own, lambda s: s.settings.get("shuffle", "none"))
        curves = {kind: {s.settings["load"]: s for s in each} for kind, each in by_shuffle.items()}
        if (real := curves.pop("none", None)) and curves:
            lines += _null_lines(context, real, curves)
    return "\n".join(lines)


def _null_lines(
    context: str, real: Mapping[int, Summary], nulls: Mapping[str, Mapping[int, Summary]]
) -> list[str]:
    """Compare overlap and wire at the halfway load. `nulls` is by shuffle, then by load."""
    own = halfway_point(list(real.values()))
    load = own.settings["load"]
    lines = [
        f"\n{context}{': ' * bool(context)}At {load} patterns, where it is halfway to its worst, "
        f"the real network's overlap is {own.estimates['overlap']}. It recalls:"
    ]
    for kind, curve in nulls.items():
        gaps = {
            each: real[each].estimates["overlap"] - curve[each].estimates["overlap"]
            for each in real.keys() & curve.keys()
        }
        if load not in gaps:
            continue
        null, verdict = curve[load].estimates, _more_or_less(gaps[load])
        line = f"- {verdict} nulls with {_KEPT_BY_SHUFFLE[kind]} (shuffle={kind}): {gaps[load]}"
        if "overlap_fed" in null and "overlap_fed" in own.estimates:
            gap = own.estimates["overlap_fed"] - null["overlap_fed"]
            line += f"; among units with at least {own.settings['min_inputs']} inputs: {gap}"
        if "wiring" in null and null["wiring"].mean:
            line += f"; for {own.estimates['wiring'].mean / null['wiring'].mean:.0%} of their wire"
        lines += [f"{line}.", f"  {_by_load(gaps)}"]
    if "wiring" not in own.estimates:
        lines.append("The wire cannot be compared without positions=.")
    if min(map(_overlap, real.values())) > 0.99:
        lines.append("It restores nearly everything at every load: try a higher load=.")
    return lines


def _rank_rules(summaries: Sequence[Summary]) -> str:
    """A table of the rules in order of capacity, with their basin radii."""
    keys = _varying(summaries)
    of_rule = ["rule", *(key for key in keys if group_of(key) == "rule")]
    others = [key for key in keys if key not in (*of_rule, "metric")]
    table: dict[tuple[str, str], dict[str, Estimate]] = defaultdict(dict)
    for summary in summaries:
        setting, rule = label(summary.settings, others), label(summary.settings, of_rule)
        for measure in summary.estimates.keys() & {*CAPACITIES, "radius"}:
            table[measure, setting][rule.removeprefix("rule=")] = summary.estimates[measure]
    capacities = [found for (measure, _), found in table.items() if measure in CAPACITIES]
    if not capacities:
        return ""

    def score(rule: str) -> float:
        shares = [
            found[rule].mean / (max(each.mean for each in found.values()) or 1)
            for found in capacities
            if rule in found
        ]
        return sum(shares) / len(shares)

    rules = sorted(sorted({rule for found in capacities for rule in found}), key=score)[::-1]
    columns = [["", "rule", *rules], ["", "score", *(f"{score(rule):.2f}" for rule in rules)]]
    for measure, setting in sorted(table, key=lambda column: column[0] not in CAPACITIES):
        cells = (str(table[measure, setting].get(rule, "-")) for rule in rules)
        columns.append([setting.replace("topology=", ""), measure, *cells])
    note = "The score is a rule's capacity over the best rule's, averaged over its networks."
    return "\n".join(["", *_aligned(list(zip(*columns, strict=True))), note])


def _compare_robustness(summaries: Sequence[Summary]) -> str:
    """Under each perturbation, name the network with most capacity for its wire.

    Also give the lead of `designed` over the best network of each other kind with no more wire.
    """
    measure = next((m for m in CAPACITIES if all(m in s.estimates for s in summaries)), None)
    if not measure:
        return ""
    keys = _varying(summaries)
    of_network = ["topology", *(key for key in keys if group_of(key) == "topology")]
    others = [key for key in keys if key not in (*of_network, *_PERTURBATIONS)]

    def condition(summary: Summary) -> tuple[str, str]:
        settings = summary.settings
        on = [key for key in _PERTURBATIONS if settings.get(key) not in (None, KEYS[key].off)]
        return label(settings, others), label(settings, on)

    def capacity(summary: Summary) -> float:
        return summary.estimates[measure].mean

    def wire(summary: Summary) -> float:
        return summary.estimates["wiring"].mean

    def name(summary: Summary) -> str:
        return label(summary.settings, of_network).removeprefix("topology=")

    lines, baseline_leads = [""], {}
    for (context, perturbation), group in sorted(grouped(summaries, condition).items()):
        best = max(group, key=lambda summary: capacity(summary) / wire(summary))
        lines.append(
            f"{context} {perturbation or 'unperturbed'}: the most for its wire is {name(best)}, "
            f"with {measure} {best.estimates[measure]} at wiring {wire(best):.2f}".lstrip()
        )
        kinds = grouped(group, lambda summary: summary.settings["topology"])
        for own, (kind, rivals) in itertools.product(kinds.pop("designed", []), kinds.items()):
            if not (near := [each for each in rivals if wire(each) <= _WIRE_TOLERANCE * wire(own)]):
                continue
            rival = max(near, key=capacity)
            lead = own.estimates[measure] - rival.estimates[measure]
            lines.append(f"  {name(own)} leads {name(rival)} by {lead}")
            if not perturbation:
                baseline_leads[context, name(own), kind] = lead.mean
            elif (baseline := baseline_leads.get((context, name(own), kind), 0)) > 0:
                lines[-1] += f", which is {lead.mean / baseline:.0%} of its unperturbed lead"
    return "\n".join(lines)


CONCLUSIONS = {
    "nulls": _compare_with_nulls,
    "ranking": _rank_rules,
    "robustness": _compare_robustness,
}


def conclusion(summaries: Sequence[Summary], figure: Mapping[str, Any] | None) -> str:
    """The statement that `figure` asks for, or "" if it asks for none."""
    if not figure or "conclusion" not in figure:
        return ""
    check_choice("conclusion", figure["conclusion"], CONCLUSIONS)
    return CONCLUSIONS[figure["conclusion"]](summaries)
