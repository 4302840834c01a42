"""The numbers and claims of the five papers, each beside the formula for our own result."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from amem_torch.report.papers.findings import (
    Claim,
    Finding,
    NotRun,
    PublishedValue,
    Quantity,
    at,
    curve,
    derived,
    no_interval,
    peak,
    points,
)
from amem_torch.results.statistics import Estimate, Summary

# The likely causes of differences.
_LOWEST_THRESHOLD = (
    "At T=1 the paper has sll slower than ll, against its own rows at T=10 and 100. Training is "
    "then a few epochs long, so an unstated detail of update order or counting would show here "
    "and not later. We have not found which."
)
_SEARCH_STEP = (
    "The paper leaves open how probes are drawn and m1 is read, and one step of its search moves "
    "R by about 0.025. The gaps go both ways and are at most two such steps."
)
_STEEP = (
    "These points lie on or just past the jump in R, where five runs scatter widely. Our jump "
    "comes within one step of p, 0.1, of the paper's."
)
_DILUTED = (
    "R falls from near 1 to near 0 between dilutions 0.6 and 0.8, so small differences in how "
    "probes are drawn, or in the weights, are magnified there."
)
_TARGET = (
    "We pass a load at a mean ±1 overlap of 0.95. Reading 95% as the share of bits correct "
    "(`target=0.9`) gives 13.0, 21.2 and 20.7 at these three sizes."
)
_PROBES = (
    "The paper gives neither its number of probes nor its step. R needs every bit of every probe "
    "right, so in a large ring it depends on both. For the same full network, the symmetry paper "
    "has 0.64."
)
_SHAPES = (
    "The paper's Shapes are not available. Ours, generated from its description, break into "
    "slivers. Likely its figures were bolder and its test a little looser: smooth figures that "
    "pass at an overlap of 0.99 give [the form and nearly the height of its curves](#the-shapes). "
    "Against that, the paper asks for 100%, the setting was found by trial, and it lifts our "
    "faces above random patterns, where the paper has them below."
)
_APPROXIMATE = "The paper's 18 is approximate. Ours levels off at 18 a little later, from σ=11."
_FACES = "The paper used FERET faces, which are not available; ours are AT&T's, cut at the median."


def symmetry() -> Iterator[Finding]:
    """Davey, Adams and Hunt: High Performance Associative Memory Models and Symmetric
    Connections."""
    fig2, table1, table2, table3 = (f"symmetry_{n}" for n in ("fig2", "table1", "table2", "table3"))
    tables = {  # each cell holds T = 1, 10 and 100
        (table1, "ll", "kappa"): "0.84 1.14 1.18",
        (table1, "sll", "kappa"): "0.80 1.14 1.18",
        (table1, "ll", "radius"): "0.57 0.64 0.63",
        (table1, "sll", "radius"): "0.54 0.65 0.65",
        (table1, "ll", "epochs"): "7.7 54.8 500.6",
        (table1, "sll", "epochs"): "11.6 35.6 307.8",
        (table2, "km", "kappa"): "0.87 1.19 1.23",
        (table2, "skm", "kappa"): "0.87 1.19 1.23",
        (table2, "km", "radius"): "0.57 0.66 0.64",
        (table2, "skm", "radius"): "0.56 0.61 0.62",
        (table3, "ll", "symmetry"): "0.961 0.983 0.983",
        (table3, "km", "symmetry"): "0.968 0.991 0.991",
    }

    def cell(measure: str, rule: str, threshold: int) -> Quantity:
        return at(measure, rule=rule, threshold=threshold)

    correlation = derived(lambda line: _linear_fit(line)[1], curve("radius", "load"))
    yield Claim(fig2, "R falls about linearly with load: correlation", correlation, most=-0.95)
    for (table, rule, measure), values in tables.items():
        for threshold, printed in zip((1, 10, 100), values.split(), strict=True):
            cause = _SEARCH_STEP if measure == "radius" else ""
            if measure in ("kappa", "epochs") and threshold == 1:
                cause = _LOWEST_THRESHOLD
            text = f"{measure}, {rule}, T={threshold}"
            yield PublishedValue(table, text, printed, cell(measure, rule, threshold), cause)
    gap = cell("radius", "sll", 10) - cell("radius", "ll", 10)
    yield Claim(table1, "Symmetry does not harm R: sll − ll at T=10", gap, least=-0.03)
    ratio = cell("epochs", "sll", 100) / cell("epochs", "ll", 100)
    yield Claim(table1, "Symmetry almost halves the epochs: sll / ll at T=100", ratio, 0.5, 0.7)
    ratio = cell("epochs", "ll", 100) / cell("epochs", "ll", 10)
    yield Claim(table1, "Epochs grow linearly with T: ll at T=100 over T=10", ratio, 8, 12)
    yield Claim(
        table2,
        "km reaches a higher κ than ll: the difference at T=100",
        cell("kappa", "km", 100) - cell("kappa", "ll", 100).of(table1),
        least=0,
        cause="The gain is about as small as the sampling error of 50 runs.",
    )
    yield PublishedValue(
        table2,
        "The theoretical maximum of κ, against the mean over units of km at T=100",
        "1.27",
        cell("kappa_mean", "km", 100),
        cause="Gardner's formula gives 1.534 at α=0.3, which the mean unit reaches. The tables' "
        "κ is the worst of 100 units, and so lower.",
        plotted=False,
    )


def small_world() -> Iterator[Finding]:
    """Davey, Christianson and Adams: High Capacity Associative Memories and Small World
    Networks."""
    fig1, fig2, fig3, fig4, fig5, fig6, fig7, fig8 = (f"small_world_fig{n}" for n in range(1, 9))
    kinds = {"NSC-NSL": (False, "ll"), "SC-NSL": (True, "ll"), "SC-SL": (True, "sll")}

    def radius(figure: str, kind: str, **where: float) -> Quantity:
        measure = "radius_contiguous" if figure in (fig4, fig6) else "radius"
        return at(measure, symmetric=kinds[kind][0], rule=kinds[kind][1], **where)

    def lead(figure: str, ahead: str, behind: str, **where: float) -> Quantity:
        return (radius(figure, ahead, **where) - radius(figure, behind, **where)).of(figure)

    def perfect(figure: str, kind: str) -> Claim:
        ours = radius(figure, kind, rewire=0.4)
        return Claim(figure, f"{kind} is perfect at p=0.4", ours, least=0.99, cause=_STEEP)

    def poor(figure: str, kind: str, rewire: float) -> Claim:
        ours = radius(figure, kind, rewire=rewire)
        return Claim(figure, f"{kind} is poor at p={rewire}", ours, most=0.35, cause=_STEEP)

    yield Claim(fig1, "λ2/λ1 is near 1 at p=0", at("eigen_ratio", rewire=0), least=0.95)
    yield Claim(
        fig1,
        "λ2/λ1 gains nothing past p=0.6: its fall from there to p=1",
        at("eigen_ratio", rewire=0.6) - at("eigen_ratio", rewire=1),
        most=0.05,
        cause="The paper reads this from a plot. Ours has made nine tenths of its fall by p=0.6.",
    )
    yield PublishedValue(fig2, "Wiring over random at p=1", "1.0", at("wiring_relative", rewire=1))

    yield from (poor(fig3, kind, 0) for kind in kinds)
    yield from (perfect(fig3, kind) for kind in ("NSC-NSL", "SC-NSL"))
    for kind in ("NSC-NSL", "SC-NSL"):
        gap = lead(fig3, kind, "SC-SL", rewire=0.4)
        yield Claim(fig3, f"SC-SL is far below {kind} at p=0.4: the gap", gap, least=0.25)
    gap_at_38 = lead(fig3, "NSC-NSL", "SC-SL", rewire=1)
    yield Claim(fig3, "SC-SL stays behind even at p=1: NSC-NSL − SC-SL", gap_at_38, least=0.25)

    yield from (poor(fig4, kind, 0.3) for kind in kinds)
    yield perfect(fig4, "NSC-NSL")
    gap = lead(fig4, "NSC-NSL", "SC-NSL", rewire=0.4)
    yield Claim(fig4, "NSC-NSL jumps first: its lead over SC-NSL at p=0.4", gap, least=0)

    yield from (perfect(figure, kind) for figure in (fig5, fig6) for kind in ("NSC-NSL", "SC-NSL"))
    text = "SC-SL trails less at k=76: its gap at k=38 less its gap at k=76, p=1"
    yield Claim(fig5, text, gap_at_38 - lead(fig5, "NSC-NSL", "SC-SL", rewire=1), least=0)

    ours = radius(fig7, "NSC-NSL", dilution=0.6)
    yield PublishedValue(fig7, "R of NSC-NSL at dilution 0.6", "0.907", ours, _DILUTED)
    for figure, high in ((fig7, 0.8), (fig8, 0.5)):
        text = f"SC-SL is much worse at high dilution: NSC-NSL − SC-SL at {high}"
        yield Claim(figure, text, lead(figure, "NSC-NSL", "SC-SL", dilution=high), least=0.1)
        text = f"The two NSL types are alike: their difference at {high}"
        gap = lead(figure, "NSC-NSL", "SC-NSL", dilution=high)
        yield Claim(figure, text, gap, -0.1, 0.1, _DILUTED)
        text = f"Dilution makes SC-NSL weights less symmetric: the fall from 0 to {high}"
        whole, diluted = (at("symmetry", dilution=d, symmetric=True, rule="ll") for d in (0, high))
        yield Claim(figure, text, whole - diluted, least=0)


def scaling() -> Iterator[Finding]:
    """The paper on Effective Capacity as a ring grows. Our copy has no title or authors."""
    fig2, fig3, fig4, fig5 = (f"scaling_fig{n}" for n in range(2, 6))

    correlation = derived(lambda line: _linear_fit(line)[1], curve("ec", "k"))
    yield Claim(fig2, "EC is linear in k: correlation", correlation, least=0.99)
    yield PublishedValue(
        fig2,
        "The slope",
        "0.25",
        derived(lambda line: _linear_fit(line)[0], curve("ec", "k")),
        cause="The paper's slope is approximate. Our line passes below the origin, and EC / k "
        "is 0.25 at k=500.",
    )

    yield PublishedValue(fig3, "EC at N=100, full", "13.1", at("ec", k=99, n=100), _TARGET)
    yield PublishedValue(fig3, "EC at N=250, k=100", "20.9", at("ec", k=100, n=250), _TARGET)
    yield PublishedValue(fig3, "EC at N=2000, k=100", "19.0", at("ec", k=100, n=2000), _TARGET)
    for k in (50, 100, 200):
        text = f"EC peaks at 2 to 3 times k: N/k at the peak, k={k}"
        yield Claim(fig3, text, peak("ec", read="n", k=k) / k, 2, 3)
    rise = at("ec", k=100, n=5000) - at("ec", k=100, n=2000)
    yield Claim(fig3, "EC is steady from N=2000: N=5000 less N=2000, k=100", rise, -1, 1)

    yield PublishedValue(fig4, "R at N=100 (misprinted 6.2)", "0.62", at("radius", n=100), _PROBES)
    yield PublishedValue(fig4, "R at N=190", "0.8", at("radius", n=190))
    largest = at("radius", n=20_000)
    yield PublishedValue(fig4, "R at N=20,000 (misprinted 4.1)", "0.41", largest, _PROBES)
    yield Claim(fig4, "R peaks near N=190: N at the peak", peak("radius", read="n"), 160, 250)
    fall = at("radius", n=10_000) - largest
    yield Claim(fig4, "R is still falling: N=10,000 less N=20,000", fall, least=0)

    largest = at("ec", rewire=1, n=10_000)
    yield Claim(fig5, "EC is above 45 when random, N=10,000", largest, least=45)
    ratio = largest / at("ec", rewire=1, n=100)
    yield Claim(fig5, "That is over three times the full network's: the ratio", ratio, least=3)
    for rewire in (0.15, 0.4, 1):
        text = f"With {rewire:.0%} rewired EC goes on rising: N=10,000 less N=250"
        rise = at("ec", rewire=rewire, n=10_000) - at("ec", rewire=rewire, n=250)
        yield Claim(fig5, text, rise, least=0)
    rise = at("ec", rewire=0.15, n=10_000) - at("ec", rewire=0.15, n=5000)
    yield Claim(fig5, "The 15% curve levels off: N=10,000 less N=5000", rise, -1, 1)

    for kind, rewire, printed in (("local", 0, "5.5"), ("random", 1, "1.9")):
        length = at("path_length", n=1000, rewire=rewire)
        yield PublishedValue("scaling_paths", f"Path length, {kind}, N=1000", printed, length)
    length = at("path_length", n=250, rewire=0)
    cause = "Ours is exact. 1.5 is the path length at N=200, near the peak of R."
    yield PublishedValue("scaling_paths", "Path length at the peak, N=250", "1.5", length, cause)


def systematic() -> Iterator[Finding]:
    """Dekhtyarenko: Systematic Rewiring in Associative Neural Networks with Small-World
    Architecture."""
    fig1, fig2, fig3, fig4 = (f"systematic_fig{n}" for n in range(1, 5))

    def guided(measure: str, rewire: float) -> Quantity:
        return at(measure, topology="systematic", rewire=rewire)

    def random(measure: str, rewire: float) -> Quantity:
        return at(measure, topology="ring", rewire=rewire)

    radii = [guided("radius_first", step / 20) for step in range(2, 16)]
    lowest = derived(lambda *found: min(found, key=lambda each: each.mean), *radii)
    text = "Systematic beats the fully random network from p=0.1 to 0.75: its least lead"
    yield Claim(fig1, text, lowest - random("radius_first", 1), least=0)
    yield PublishedValue(fig1, "R at p=0.95", "0.02", guided("radius_first", 0.95))

    lead = guided("kappa", 0.25) - random("kappa", 0.25)
    yield Claim(fig2, "κ is higher with systematic rewiring: its lead at p=0.25", lead, least=0)
    gain = random("kappa", 1) - random("kappa", 0)
    yield Claim(fig2, "κ does not show random rewiring's gain: p=1 less p=0", gain, -0.1, 0.1)

    ranks = curve("rank", "rewire", topology="ring")
    lowest = derived(lambda found: no_interval(min(rank.mean for rank in found.values())), ranks)
    yield Claim(fig3, "Random rewiring keeps the full rank of 10: its lowest mean", lowest, 9.99)
    yield Claim(fig3, "Systematic keeps its rank at p=0.5", guided("rank", 0.5), least=9.95)
    text = "Systematic has lost rank at p=0.95"
    cause = "The text gives no size for the loss, and ours lies at the bound that we set."
    yield Claim(fig3, text, guided("rank", 0.95), most=9.9, cause=cause)

    for rewire in (0.25, 0.5, 0.8):
        text = f"The share really rewired at p={rewire}"
        yield PublishedValue(fig4, text, f"{rewire:.2f}", guided("rewired", rewire))
    text = "Its wiring is only slightly longer: over random rewiring's at p=0.5"
    yield Claim(fig4, text, guided("wiring_total", 0.5) / random("wiring_total", 0.5), most=1.1)


def images() -> Iterator[Finding]:
    """Calcraft, Adams and Davey: Connection strategy and performance in sparsely connected 2D
    associative memory models with non-random images."""
    fig2, fig3, fig4, fig5 = (f"images_fig{n}" for n in range(2, 6))
    best = {kind: peak("ec100", patterns=kind) for kind in ("random", "shapes", "faces")}

    def ec(patterns: str, **where: float) -> Quantity:
        return at("ec100", patterns=patterns, **where)

    def wire_to_match(patterns: str, sigma: int) -> Quantity:
        gaussian = ec(patterns, sigma=sigma), at("wiring", patterns=patterns, sigma=sigma)
        return derived(_wire_ratio, points(patterns=patterns, topology="torus"), *gaussian)

    def faces_below_random(figure: str) -> Claim:
        text = "Faces stay below random patterns: the gap between their peaks"
        return Claim(figure, text, best["random"] - best["faces"], least=0, cause=_FACES)

    gain = ec("random", rewire=1) - ec("random", rewire=0.6)
    yield Claim(
        fig2, "Random patterns gain little past 60% rewiring: p=1 less p=0.6", gain, most=1.5
    )
    yield Claim(fig2, "Shapes pass 45 at 80%", ec("shapes", rewire=0.8), least=45, cause=_SHAPES)
    text = "Shapes reach over twice the random patterns: the ratio of peaks"
    yield Claim(fig2, text, best["shapes"] / best["random"], least=2, cause=_SHAPES)
    text = "Shapes then drop sharply: p=1 over their peak"
    yield Claim(fig2, text, ec("shapes", rewire=1) / best["shapes"], most=0.75, cause=_SHAPES)
    yield faces_below_random(fig2)

    random, shapes = ec("random", sigma=8), ec("shapes", sigma=23)
    yield PublishedValue(fig3, "Random patterns at σ=8", "18", random, _APPROXIMATE)
    yield PublishedValue(fig3, "Shapes at σ=23", "50", shapes, _SHAPES)
    yield PublishedValue(fig3, "Faces at σ=20", "15", ec("faces", sigma=20), _FACES)
    for sigma, printed in ((8, "7"), (20, "15"), (23, "16")):
        yield PublishedValue(fig3, f"Wiring at σ={sigma}", printed, at("wiring", sigma=sigma))
    best_sigma = peak("ec100", read="sigma", patterns="shapes")
    yield PublishedValue(fig3, "The best σ for shapes", "23", best_sigma, _SHAPES)
    text = "Shapes fall less than under rewiring: σ=50 less p=1"
    gap = ec("shapes", sigma=50) - ec("shapes", rewire=1).of(fig2)
    yield Claim(fig3, text, gap, least=0, cause=_SHAPES)
    yield faces_below_random(fig3)

    text = "Rewiring needs twice the wire of σ=8 for its EC-100: the ratio"
    yield PublishedValue(fig4, text, "2", wire_to_match("random", 8))
    for name, topology, printed in (("Gaussian", "gaussian", "16"), ("rewired", "torus", "19")):
        wiring = peak("ec100", read="wiring", patterns="shapes", topology=topology)
        yield PublishedValue(fig4, f"Wiring at the shapes' peak, {name}", printed, wiring, _SHAPES)
    yield PublishedValue(fig4, "Random patterns at wiring 7", "18", random, _APPROXIMATE)
    yield PublishedValue(fig4, "Shapes at wiring 16", "50", shapes, _SHAPES)

    yield PublishedValue(fig5, "Faces at wiring 15", "15", at("ec100", sigma=20), _FACES)
    text = (
        "Gaussian wiring is the cheaper on faces: rewired wire over that of σ=20, at equal EC-100"
    )
    yield Claim(fig5, text, wire_to_match("faces", 20), least=1, cause=_FACES)


def _wire_ratio(rewired: Sequence[Summary], capacity: Estimate, wiring: Estimate) -> Estimate:
    """The wiring, interpolated, at which `rewired` first reaches `capacity`, over `wiring`."""
    line = [(point.estimates["wiring"].mean, point.estimates["ec100"].mean) for point in rewired]
    needed = line[-1][0]
    for (short, low), (long, high) in itertools.pairwise(line):
        if low < capacity.mean <= high:
            needed = short + (long - short) * (capacity.mean - low) / (high - low)
            break
    return no_interval(needed / wiring.mean)


def _linear_fit(line: Mapping[float, Estimate]) -> tuple[Estimate, Estimate]:
    """The least-squares slope through the means, and their correlation with the key."""
    xs, count = list(line), len(line)
    across = [x - sum(xs) / count for x in xs]
    middle = sum(found.mean for found in line.values()) / count
    up = [found.mean - middle for found in line.values()]
    width, height = math.hypot(*across), math.hypot(*up)
    if not width or not height:
        raise NotRun("a line")
    product = sum(x * y for x, y in zip(across, up, strict=True))
    errors = [x * found.error for x, found in zip(across, line.values(), strict=True)]
    slope = Estimate(product / width**2, math.hypot(*errors) / width**2)
    return slope, no_interval(product / width / height)
