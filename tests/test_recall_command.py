"""amem-recall, in this process."""

import re
import sys
from unittest import mock

import numpy as np
import pytest
import reference
import torch
from PIL import Image, ImageDraw, ImageFont

from amem_torch import AmemError, AmemWarning, Memory, damage, shapes, topologies
from amem_torch.cli.recall import recall
from amem_torch.sweep.plan import make_plan

pytestmark = pytest.mark.filterwarnings("error")
SMALL = "topology=full side=8 patterns=random load=3 noise=0.1"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def printed(line):
        assert recall(line.split()) == 0
        return capsys.readouterr().out

    return printed


def recalled(line):
    """The Memory that the command makes, and the probes that it gives it."""
    with mock.patch.object(Memory, "recall", autospec=True, side_effect=Memory.recall) as spy:
        assert recall(line.split()) == 0
    return spy.call_args.args[:2]


def weights(line):
    return recalled(line)[0].weights(dense=True).numpy()


def signs(load, units):
    return reference.random_signs(np.random.default_rng(0), load, units)


def test_the_recall_command(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    pictures = shapes(30)[:3].reshape(3, 30, 30)
    for name, picture in zip("abc", pictures, strict=True):
        Image.fromarray(picture.numpy() < 0).save(tmp_path / "in" / f"{name}.PNG")
    Image.fromarray(damage(pictures, patch=0.3)[1].numpy() < 0).save(tmp_path / "probe.bmp")
    common = [f"data={tmp_path / 'in'}", "side=30"]
    assert recall([*common, "patch=0.2", "animate=true", f"out={tmp_path}"]) == 0
    assert "3 of 3 restored exactly" in capsys.readouterr().out
    original, damaged, restored = np.array(Image.open(tmp_path / "recall.png"))[:384, 92:].reshape(
        3, 128, -1
    )
    assert np.array_equal(original, restored)
    assert not np.array_equal(original, damaged)
    with Image.open(tmp_path / "recall.gif") as animation:
        assert animation.n_frames > 1
    assert recall([*common, f"probe={tmp_path / 'probe.bmp'}", f"out={tmp_path / 'own.png'}"]) == 0
    assert "probe.bmp: stored (b.PNG)" in capsys.readouterr().out


@pytest.mark.parametrize(("width", "size", "tile"), [(49, "side=7", 119), (50, "n=50", 105)])
def test_a_table_gets_a_network_of_its_width(run, tmp_path, width, size, tile):
    np.savetxt("table.csv", signs(3, width), "%d", ",")
    printed = run("data=table.csv noise=0.1")
    assert f"Network of {width} units: topology=full {size} " in printed
    assert "3 of 3 restored exactly" in printed
    with Image.open(tmp_path / "outputs" / "recall" / "recall.png") as sheet:
        assert sheet.height == 3 * (tile + 8) + 8  # of 7 rows, at the zoom that 7 or 8 columns get
    assert np.array_equal(recalled("data=table.csv")[0].patterns, signs(3, width))


def test_a_patch_on_oblong_patterns_is_a_square():
    np.save("oblong.npy", signs(3, 200).reshape(3, 10, 20))
    memory, probes = recalled("data=oblong.npy topology=full n=200 patch=0.125")
    for changed in (probes != memory.patterns.numpy()).reshape(3, 10, 20):
        assert 0 < changed.any(0).sum() <= 5
        assert 0 < changed.any(1).sum() <= 5


def test_one_thread_gives_the_same_result(run, monkeypatch):
    before, during, fit = torch.get_num_threads(), [], Memory.fit
    monkeypatch.setattr(Memory, "fit", lambda *a: during.append(torch.get_num_threads()) or fit(*a))
    assert run(f"{SMALL} threads=1") == run(SMALL)
    assert (during, torch.get_num_threads()) == ([1, before], before)


def test_a_temperature_is_judged_by_overlap(run):
    cool, hot = (run(f"{SMALL} max_sweeps=40 temperature={value}") for value in (0.01, 1e6))
    assert "Mean overlap 1.000 over the last 10 of 40 sweeps; 3 of 3 retrieved" in cool
    assert "0 of 3 retrieved" in hot


def test_inhibitory_units_send_no_positive_weight():
    assert ((weights(SMALL) > 0).any(0) & (weights(SMALL) < 0).any(0)).all()
    signed = weights(f"{SMALL} inhibitory=0.5")
    excites, inhibits = (signed > 0).any(0), (signed < 0).any(0)
    assert np.array_equal(excites, ~inhibits)
    assert 20 < inhibits.sum() < 44


def test_a_lesion_cuts_its_share():
    whole, cut = weights(f"{SMALL} rule=hebb"), weights(f"{SMALL} rule=hebb lesion=0.5")
    assert np.array_equal(cut[cut != 0], whole[cut != 0])
    assert (cut != 0).sum() / (whole != 0).sum() == pytest.approx(0.5, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*failed to learn")
def test_a_graph_is_read_once_and_can_be_shuffled(run, tmp_path):
    edges = [(unit, (unit + step) % 30) for unit in range(30) for step in (1, 2, 3, 4)]
    rows = [f"{source},{target}" for source, target in [*edges, (0, 0)]]
    (tmp_path / "graph.csv").write_text("\n".join(["source,target", *rows]))
    line = "graph=graph.csv load=1 rule=hebb"
    with pytest.warns(AmemWarning, match="self-loop") as said:
        run(line)
    assert len(said) == 1
    with pytest.warns(AmemWarning, match="self-loop"):
        real, null = weights(line) != 0, weights(f"{line} shuffle=degrees") != 0
    assert set(zip(*real.T.nonzero(), strict=True)) == set(edges)
    assert {*null.sum(0), *null.sum(1)} == {4}
    assert not np.array_equal(real, null)


def test_the_network_is_named_with_the_keys_that_were_given(run):
    printed = run(f"{SMALL} max_sweeps=9 dynamics=sync threshold=2")
    assert "topology=full side=8 rule=ll threshold=2 dynamics=sync max_sweeps=9\n" in printed


def test_random_patterns_are_those_of_a_sweeps_first_run():
    def first_run(memory):
        assert torch.equal(memory.patterns[0], recalled(f"{SMALL} seed=5")[0].patterns)
        return {"compared": torch.ones(1)}

    assert Memory(topologies.full(side=8)).measure(first_run, load=3, seed=5)["compared"]


def test_dreaming_takes_its_sleep():
    memory, _ = recalled(f"{SMALL} rule=dreaming sleep=3")
    same, usual = (
        Memory(topologies.full(side=8), "dreaming", **keys).fit(memory.patterns).weights(True)
        for keys in ({"sleep": 3}, {})
    )
    assert torch.equal(memory.weights(True), same)
    assert not torch.equal(same, usual)


def test_a_rule_of_ones_own_takes_its_argument(tmp_path, monkeypatch):
    (tmp_path / "recall_parts.py").write_text(
        "import torch\n"
        "def scaled(patterns, sources, mask, *, gain=1.0):\n"
        "    runs = torch.arange(len(patterns))[:, None, None]\n"
        "    return gain * (patterns.mT[runs, sources] * patterns.mT[:, :, None]).sum(-1)\n"
    )
    monkeypatch.setattr(sys, "path", list(sys.path))
    memory, _ = recalled(f"{SMALL} rule=recall_parts.scaled gain=4")
    bits = memory.patterns.numpy().astype(int)
    assert np.array_equal(memory.weights(True), 4 * (bits.T @ bits - 3 * np.eye(64)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("runs=3", "runs is only for amem-sweep"),
        ("metric=ec100", "metric is only for amem-sweep"),
        ("topology=blind", "only amem-sweep"),
        ("nosie=0.1", "noise"),
        ("noise=2", "noise=2"),
        ("noise=0.1,0.2", "noise"),
        ("animate=maybe", "animate=maybe"),
        ("criterion=2", "criterion=2"),
        ("threads=0", "threads=0"),
        ("side=10 load=200", "more than the 132 patterns"),
        ("probe=gaps.npy patch=0.1", "do not apply"),
        ("side=8 probe=gaps.npy", r"unknown bits.*known="),
        ("data=missing", "missing"),
        ("side=600 out=page.html", "at most 250,000 units"),
    ],
)
def test_refusals_write_nothing(tmp_path, line, message):
    np.save("gaps.npy", signs(2, 64) * (np.arange(64) > 9))
    with pytest.raises(AmemError, match=message):
        recall(line.split())
    assert [path.name for path in tmp_path.iterdir()] == ["gaps.npy"]


@pytest.mark.parametrize("letters", ["ABCDE", "EFPRB"])
def test_similar_letters_get_a_remedy_that_works(run, tmp_path, letters):
    (tmp_path / "letters").mkdir()
    for letter in letters:
        picture, font = Image.new("L", (60, 60), 255), ImageFont.load_default(54)
        ImageDraw.Draw(picture).text((30, 30), letter, 0, font, "mm", stroke_width=2)
        picture.save(f"letters/{letter}.png")
    with pytest.warns(AmemWarning, match="of 5 patterns were not stored") as said:
        run("data=letters noise=0")
    keys, call = re.search(r"with (topology=.*) \(in Python, (.*)\)", str(said[0].message)).groups()
    assert "5 of 5 restored exactly" in run(f"data=letters noise=0 {keys}")
    (point,) = make_plan(keys.split()).points.values()
    assert eval(call) == point.topology


@pytest.mark.parametrize(
    ("load", "keys", "remedy"),
    [
        (20, {"rule": "hebb"}, "Take rule=ll"),
        (20, {"max_epochs": 1}, "leave out max_epochs=1"),
        (38, {"inhibitory": 0.5}, "leave out inhibitory"),
        (100, {}, "store at most 20"),
    ],
)
def test_each_cause_has_its_remedy(load, keys, remedy):
    patterns = signs(load, 40)
    with pytest.warns(AmemWarning, match=remedy):
        Memory(topologies.full(n=40), **keys).fit(patterns)
    cured = Memory(topologies.full(n=40)).fit(patterns if keys else patterns[:20])
    assert cured.measure()["stable"] == 1


@pytest.mark.parametrize(("last", "remedy"), [(-1, "Take rule=ll"), (1, "cannot tell them apart")])
def test_the_wiring_is_blamed_only_if_all_of_a_units_inputs_agree(last, remedy):
    memory = Memory(topologies.ring(n=50, k=40), "hebb").fit(signs(1, 50))
    inputs, patterns = memory.sources[:40].numpy(), signs(12, 50)
    patterns[1] = -patterns[0]
    patterns[1, inputs] = patterns[0, inputs]
    patterns[1, inputs[-1]] *= last
    with pytest.warns(AmemWarning, match=remedy):
        memory.fit(patterns)


def test_patterns_a_bit_apart_are_named():
    patterns = signs(4, 40)
    patterns[3] = patterns[1] * np.where(np.arange(40), 1, -1)
    with pytest.warns(AmemWarning, match="Patterns 2 and 4, counting from 1, differ in a single"):
        Memory(topologies.full(n=40), runs=2).fit(patterns)
