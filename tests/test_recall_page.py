"""The page that amem-recall writes, in Chromium."""

import shutil

import numpy as np
import pytest
from PIL import Image

from amem_torch import Memory, damage, shapes, topologies
from amem_torch.cli.recall import recall
from amem_torch.report import recall_page


@pytest.fixture(scope="module")
def tab():
    names = ("chromium", "chromium-browser", "google-chrome")
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser.new_page(viewport={"width": 1300, "height": 1000})
        browser.close()


@pytest.fixture
def show(tab, tmp_path, monkeypatch):
    """Writes a page and opens it. Its script may raise no error, and it may fetch nothing."""
    monkeypatch.chdir(tmp_path)
    path, errors, requests = tmp_path / "recall.html", [], []
    tab.on("pageerror", lambda error: errors.append(error))
    tab.on("request", lambda request: requests.append(request.url))

    def opened(line):
        assert recall([*line.split(), "out=recall.html"]) == 0
        tab.goto(path.as_uri(), timeout=60_000)

    yield opened
    assert (errors, requests) == ([], [path.as_uri()])


def number(text):
    return float(text.replace("\N{MINUS SIGN}", "-"))


def afferents(tab):
    """Each listed unit's state and weight."""
    rows = [row.split() for row in tab.locator("#afferents tr").all_inner_texts()]
    return {name: (number(state), number(weight)) for name, state, weight in rows}


def test_stepping_and_pointing(tab, show):
    show("topology=gaussian side=20 k=40 sigma=8 load=3")
    pictures = shapes(20)[:3]
    memory = Memory(topologies.gaussian(20, k=40, sigma=8)).fit(pictures)
    result = memory.recall(damage(pictures, noise=0.3), trajectory=True)
    weights, pattern = memory.weights(dense=True).numpy(), pictures[1].numpy()
    path, last = result.trajectory[:, 1].numpy(), int(result.sweeps[1])
    assert last > 0
    tab.locator("#probes button").nth(1).click()
    for sweep, state in enumerate(path[: last + 1].astype(int)):
        wrong = (state != pattern).sum()
        assert tab.inner_text("#status").startswith(f"Sweep {sweep} of {last}: {wrong} wrong bit")
        assert number(tab.inner_text("#overlap-now")) == pytest.approx(1 - wrong / 200)
        energy = -state @ weights @ state / 2
        assert number(tab.inner_text("#energy-now")) == pytest.approx(energy, rel=1e-3)
        tab.keyboard.press("ArrowRight")
    tab.click("#back")

    row, column, box = 5, 13, tab.locator("#network").bounding_box()
    x, y = ((0.005 + 0.99 * (place + 0.5) / 20) * box["width"] for place in (column, row))
    tab.mouse.move(box["x"] + x, box["y"] + y)
    unit, state = 20 * row + column, path[last - 1]
    tab.wait_for_selector("#afferents tr")
    assert tab.inner_text("#unit") == f"Unit {unit}"
    assert tab.inner_text("#update") == "A unit tends to its sign."
    sources = memory.to_networkx().predecessors(unit)
    assert afferents(tab) == {str(each): (state[each], weights[unit, each]) for each in sources}
    assert number(tab.locator("#facts dd").last.inner_text()) == weights[unit] @ state


@pytest.mark.filterwarnings("ignore:.*not fixed points")
def test_the_centred_overlap(tab, show):
    pattern = np.where(np.arange(100) < 10, 1, -1)
    np.save("dots.npy", pattern[None])
    show("data=dots.npy topology=full n=100 noise=0.1 centred=true")
    expected = np.corrcoef(damage(pattern[None], 0.1)[0], pattern)[0, 1]
    assert number(tab.inner_text("#overlap-now")) == pytest.approx(expected, abs=5e-4)
    assert (tab.is_visible("#centred"), tab.is_visible("#plain")) == (True, False)


def test_a_users_dynamics_is_named_and_followed(tab, show, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "page_parts.py").write_text("def invert(states, fields):\n    return -states\n")
    show("side=12 load=2 noise=0 dynamics=page_parts.invert")
    assert "dynamics=page_parts.invert" in tab.inner_text("#lines")
    tab.press("#network", "ArrowRight")
    assert "Under dynamics=page_parts.invert" in tab.inner_text("#update")
    assert "Bias\n0\n" in tab.inner_text("#facts")
    tab.click("#on")
    assert number(tab.inner_text("#overlap-now")) == -1


def test_a_name_full_of_markup_stays_text(tab, show, tmp_path):
    name = "<!--<script><img src=x onerror=\"document.title='ran'\">&amp;$data.png"
    (tmp_path / "in").mkdir()
    for each, picture in zip((name, "plain.png"), shapes(20)[:2], strict=True):
        Image.fromarray(picture.reshape(20, 20).numpy() < 0).save(tmp_path / "in" / each)
    show("data=in side=20")
    assert [tab.text_content(each) for each in ("#name", "#target", "#probes span")] == [name] * 3
    assert (tab.locator("img").count(), tab.title()) == (0, "Recall, step by step")


def test_a_long_recall_at_a_temperature_is_cut_and_says_so(tab, show):
    show("side=12 load=2 temperature=0.3 max_sweeps=600")
    assert tab.inner_text("#left-out") == "The page has the first 500 of 600 sweeps."
    assert len(tab.get_attribute("#energy .curve", "points").split()) == 501
    tab.press("#sweep", "End")
    assert tab.inner_text("#status").startswith("Sweep 500 of 500")


def test_a_graph_without_positions_and_too_many_connections(tab, show, tmp_path, monkeypatch):
    monkeypatch.setattr(recall_page, "MAX_CONNECTIONS", 60)
    names = [f"</script><b>{unit:02}" for unit in range(30)]
    rows = [f"{names[unit - step]},{names[unit]}" for unit in range(30) for step in (1, 2, 3, 4)]
    (tmp_path / "graph.csv").write_text("\n".join(["source,target", *rows]))
    pattern = np.random.default_rng(0).choice([-1, 1], (1, 30))
    np.save(tmp_path / "pattern.npy", pattern)
    show("graph=graph.csv data=pattern.npy")
    memory = Memory(tmp_path / "graph.csv").fit(pattern)
    assert tab.input_value("#view") == "Circle"
    assert tab.inner_text("#left-out") == "The page has the inputs of one unit in 2."
    for _ in range(2):
        tab.press("#network", "ArrowRight")
    labels, weights = memory.labels, memory.weights(dense=True).numpy()[2]
    assert tab.inner_text("#unit") == f"Unit {labels[2]}"
    state = damage(pattern, noise=0.3)[0].numpy()
    assert afferents(tab) == {labels[i]: (state[i], weights[i]) for i in np.flatnonzero(weights)}
