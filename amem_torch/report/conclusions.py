"""Does the real network recall more or less than each null, and for how much wire?"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from amem_torch.papers.findings import minus
from amem_torch.report.curves import label, varying_keys
from amem_torch.results.schema import CAPACITIES, KEYS, group_of
from amem_torch.results.statistics import Estimate, Summary
from amem_torch.utils.checks import check_choice

_KEPT = {
    "degrees": "the same degrees",
    "lengths": "the same degrees and lengths",
    "all": "as many connections",
}


def _overlap(summary: Summary) -> float:
    found = summary.estimates.get("overlap") or summary.estimates.get("overlap_fed")
    return found.mean if found else 0


def halfway_point(summaries: Sequence[Summary]) -> Summary:
    """Of the first curve over load, the point halfway between its best recall and its worst."""
    first = summaries[0].settings
    curve = [s for s in summaries if s.settings | {"load": first["load"]} == first]
    middle = (max(map(_overlap, curve)) + min(map(_overlap, curve))) / 2
    return min(reversed(curve), key=lambda summary: round(abs(_overlap(summary) - middle), 9))


def _verdict(gap: Estimate) -> str:
    if not abs(gap.mean) > gap.error:
        return "about as much as"
    return "more than" if gap.mean > 0 else "less than"


def _by_load(gaps: Mapping[int, Estimate]) -> str:
    loads = defaultdict(list)
    for load, gap in sorted(gaps.items()):
        loads[_verdict(gap).rpartition(" ")[0]].append(str(load))
    return f"By load: {'; '.join(f'{word} at ' + ', '.join(at) for word, at in loads.items())}."


def _of_nulls(summaries: Sequence[Summary], figure: Mapping[str, Any]) -> str:
    recalling = [summary for summary in summaries if "overlap" in summary.estimates]
    keys = [
        k for k in varying_keys([s.settings for s in recalling]) if k not in ("load", "shuffle")
    ]
    questions: dict[str, dict[str, dict[int, Summary]]] = defaultdict(lambda: defaultdict(dict))
    for summary in recalling:
        settings = summary.settings
        questions[label(settings, keys)][settings.get("shuffle", "none")][settings["load"]] = (
            summary
        )
    lines = []
    for question, curves in questions.items():
        if (real := curves.pop("none", None)) and curves:
            lines += _compare(question, real, curves)
    return "\n".join(lines)


def _compare(
    question: str, real: Mapping[int, Summary], nulls: Mapping[str, Mapping[int, Summary]]
) -> list[str]:
    ours = halfway_point(list(real.values()))
    load = ours.settings["load"]
    lines = [
        f"\n{question}{': ' * bool(question)}At {load} patterns, where it is halfway to its worst, "
        f"the real network's overlap is {ours.estimates['overlap']}. It recalls:"
    ]
    for kind, curve in nulls.items():
        gaps = {
            each: minus(real[each].estimates["overlap"], curve[each].estimates["overlap"])
            for each in real.keys() & curve.keys()
        }
        if load not in gaps:
            continue
        theirs, verdict = curve[load].estimates, _verdict(gaps[load])
        line = f"- {verdict} nulls with {_KEPT[kind]} (shuffle={kind}): {gaps[load]}"
        if "overlap_fed" in theirs and "overlap_fed" in ours.estimates:
            gap = minus(ours.estimates["overlap_fed"], theirs["overlap_fed"])
            line += f"; among units with at least {ours.settings['min_inputs']} inputs: {gap}"
        if "wiring" in theirs and theirs["wiring"].mean:
            line += (
                f"; for {ours.estimates['wiring'].mean / theirs['wiring'].mean:.0%} of their wire"
            )
        lines += [f"{line}.", f"  {_by_load(gaps)}"]
    if "wiring" not in ours.estimates:
        lines.append("The wire cannot be compared without positions=.")
    if min(map(_overlap, real.values())) > 0.99:
        lines.append("It restores nearly everything at every load: try a higher load=.")
    return lines


# MERGED The rules in order of capacity, with their basin radii, in one table.
def _of_ranking(summaries: Sequence[Summary], figure: Mapping[str, Any]) -> str:
    keys = varying_keys([summary.settings for summary in summaries])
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
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.rjust, line, widths)) for line in zip(*columns, strict=True)]
    note = "The score is a rule's capacity over the best rule's, averaged over its networks."
    return "\n".join(["", *lines, note])


# MERGED Under each harm, the wiring that recalls most for its wire, and the rest of designed's lead.
_HARMS = ("temperature", "lesion", "inhibitory")
_WIRE_ALLOWED = 1.05  # a rival may use this much of designed's wire


def _of_robustness(summaries: Sequence[Summary], figure: Mapping[str, Any]) -> str:
    measure = next((m for m in CAPACITIES if all(m in s.estimates for s in summaries)), None)
    if not measure:
        return ""
    keys = varying_keys([summary.settings for summary in summaries])
    of_network = ["topology", *(key for key in keys if group_of(key) == "topology")]
    others = [key for key in keys if key not in (*of_network, *_HARMS)]
    groups = defaultdict(list)
    for summary in summaries:
        on = [key for key in _HARMS if summary.settings.get(key) not in (None, KEYS[key].off)]
        groups[label(summary.settings, others), label(summary.settings, on)].append(summary)

    def capacity(summary: Summary) -> float:
        return summary.estimates[measure].mean

    def wire(summary: Summary) -> float:
        return summary.estimates["wiring"].mean

    def name(summary: Summary) -> str:
        return label(summary.settings, of_network).removeprefix("topology=")

    lines, unharmed = [""], {}
    for (context, harm), group in sorted(groups.items()):
        best = max(group, key=lambda summary: capacity(summary) / wire(summary))
        lines.append(
            f"{context} {harm or 'unharmed'}: the most for its wire is {name(best)}, "
            f"with {measure} {best.estimates[measure]} at wiring {wire(best):.2f}".lstrip()
        )
        kinds = defaultdict(list)
        for summary in group:
            kinds[summary.settings["topology"]].append(summary)
        for ours, (kind, rivals) in itertools.product(kinds.pop("designed", []), kinds.items()):
            if not (near := [each for each in rivals if wire(each) <= _WIRE_ALLOWED * wire(ours)]):
                continue
            rival = max(near, key=capacity)
            error = math.hypot(ours.estimates[measure].error, rival.estimates[measure].error)
            lead = Estimate(capacity(ours) - capacity(rival), error)
            lines.append(f"  {name(ours)} leads {name(rival)} by {lead}")
            if not harm:
                unharmed[context, name(ours), kind] = lead.mean
            elif (whole := unharmed.get((context, name(ours), kind), 0)) > 0:
                lines[-1] += f", which is {lead.mean / whole:.0%} of its unharmed lead"
    return "\n".join(lines)


# MERGED What an experiment says in words at its end, one kind to a file.
# MERGED
# MERGED An experiment names one as `conclusion` in its `figure`.
# MERGED Each file has `conclude(summaries, figure)`.
_KINDS = {"nulls": _of_nulls, "ranking": _of_ranking, "robustness": _of_robustness}


def check_conclusion(name: Any) -> None:
    check_choice("conclusion", name, _KINDS)


def conclusion(summaries: Sequence[Summary], figure: Mapping[str, Any] | None) -> str:
    if not figure or "conclusion" not in figure:
        return ""
    check_conclusion(figure["conclusion"])
    return _KINDS[figure["conclusion"]](summaries, figure)
