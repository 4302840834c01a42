"""Synapse tables as they are published, and the keys that say how to read them."""

import warnings

import numpy as np
import pytest
from graph_files import STRICT, connections, network, read, refusal

from amem_torch import AmemError, AmemWarning
from amem_torch.io import text as texts
from amem_torch.io.graphs.parsing import _EdgeReader

pytestmark = STRICT

FORWARD = {(40, 50): 6, (50, 60): 2, (60, 40): 1, (40, 60): 9}


def table(header, template):
    rows = enumerate(FORWARD.items(), start=1)
    return header + "".join(template.format(n=n, u=u, v=v, w=w) for n, ((u, v), w) in rows)


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("post_root_id,pre_root_id,syn_count\n", "{v},{u},{w}\n"),
        ("bodyId_post,bodyId_pre,roi,weight\n", "{v},{u},EB,{w}\n"),
        ("id,valid,pre_pt_root_id,post_pt_root_id,n_syn\n", "{n},t,{u},{v},{w}\n"),
        ("pre_x,post_x,postId,preId,Weight (a.u.)\n", "0.5,1.5,{v},{u},{w}\n"),
        ("Synapses\tPostsynaptic\tPresynaptic\n", "{w}\t{v}\t{u}\n"),
        ("# target source weight\n", "{v} {u} {w}\n"),
        ("| to | from | weight |\n|---|---|---|\n", "| {v} | {u} | {w} |\n"),
        ("pre_voxel_id,post_voxel_id,pre_root_id,post_root_id,w\n", "{n},9,{u},{v},{w}\n"),
        ("pre_node_id,post_node_id,pre_skid,post_skid,w\n", "{n}1,{n}2,{u},{v},{w}\n"),
        ("roi_pre,roi_post,bodyId_pre,bodyId_post,w\n", "EB,EB,{u},{v},{w}\n"),
        ("pre,post,source,target,weight\n", "1{n},2{n},{u},{v},{w}\n"),
        ("cell,partner,w,pre_area,post_area\n", "{u},{v},{w},a{u},a{v}\n"),
        ("", ",,{u},{v},{w}\n"),
        ("source_id,target_name,target_id,weight\n", "{u},x,{v},{w}\n"),
        ("pre,post,weight\n,,nS\n", "{u},{v},{w}\n"),
        ("Cell 1,Cell 2,Nbr\n,,-\n", "{u},{v},{w}\n"),
        ("40\t50\t6\n50    60   2\n60\t40\t1\n40 60\t9\n", ""),
    ],
)
def test_ends_are_found(tmp_path, header, template):
    assert connections(read(tmp_path, table(header, template))) == FORWARD


@pytest.mark.parametrize(
    ("header", "template", "keys"),
    [
        ("key,ok,left,right,size\n", "{n},t,{u},{v},{w}\n", ("left", "right", "size")),
        ("key,ok,left,right,size\n", "{n},t,{u},{v},{w}\n", (3, "4", 5)),
        ("node2,node1,weight\n", "{v},{u},{w}\n", ("node1", "node2", None)),
    ],
)
def test_unclear_ends_must_be_named(tmp_path, header, template, keys):
    text = table(header, template)
    keys = dict(zip(("source_column", "target_column", "weight_column"), keys, strict=True))
    assert connections(read(tmp_path, text, **keys)) == FORWARD
    assert "source_column and target_column" in refusal(tmp_path, text)


@pytest.mark.parametrize("first", ["7{}", "0.{}5"])
def test_a_first_column_of_other_numbers_is_no_end(tmp_path, first):
    text = "".join(f"{first.format(n)},{n % 5},{(n % 5 + 1 + n // 5) % 5},1.5\n" for n in range(20))
    assert "give " in refusal(tmp_path, text)
    assert list(network(tmp_path, text, source_column=2, target_column=3)) == list(range(5))


def test_a_third_column_of_names_is_refused(tmp_path):
    assert "column 3 names units too" in refusal(tmp_path, "a pp b\nb pp c\nc pd a\n")


def test_a_header_alone_is_no_edge(tmp_path):
    assert "no edges" in refusal(tmp_path, "Neuron 1,Neuron 2,Type,Nbr\n")


def test_sending_and_receiving_rows(tmp_path):
    text = """Neuron 1,Neuron 2,Type,Nbr
        RIA,RMD,Sp,4\nRMD,RIA,Rp,4\nRIA,RMD,S,1\nRMD,RIA,R,1\nAIY,RIA,S,2\nRIA,AIY,R,2
        AIY,AFD,R,7\nAIY,RIM,EJ,3\nRIM,AIY,EJ,3\nRMD,NMJ,NMJ,9"""
    data = read(tmp_path, text)
    assert data.labels == ["RIA", "RMD", "AIY", "AFD", "RIM"]
    chemical = {("RIA", "RMD"): 5, ("AIY", "RIA"): 2, ("AFD", "AIY"): 7}
    assert connections(data) == chemical | {("AIY", "RIM"): 3, ("RIM", "AIY"): 3}


@pytest.mark.parametrize("header", ["pre,post,type,synapses\n", ""])
@pytest.mark.parametrize("kind", ["electrical", "GapJunction", "Undirected"])
def test_electrical_rows_run_both_ways(tmp_path, header, kind):
    data = read(tmp_path, f"{header}a,b,chemical,5\nb,a,{kind},1\nc,a,Chemical,2\n")
    assert connections(data) == {("a", "b"): 6, ("b", "a"): 1, ("c", "a"): 2}


def test_zero_is_no_connection(tmp_path):
    data = read(tmp_path, "from,to,weight\n7,8,0.0\n8,7,3\n9,7,0\n")
    assert (data.labels, connections(data)) == ([7, 8, 9], {(8, 7): 3})
    marked = "a b {'weight': 0, 'connected': True}\nb a {'weight': 0}\n"
    assert connections(read(tmp_path, marked)) == {("a", "b"): 0}


def test_min_weight_applies_to_summed_weights(tmp_path):
    with pytest.warns(AmemWarning, match="parallel weights were added up"):
        data = read(tmp_path, "pre,post,count\na,b,3\nb,c,4\na,b,2\nc,a,9\n", min_weight=5)
    assert connections(data) == {("a", "b"): 5, ("c", "a"): 9}
    assert data.description() == (
        "edge list of 3 units and 2 connections, directed ('pre' feeds 'post'; "
        "weights from 'count'; 1 below min_weight=5 left out), with no positions"
    )


@pytest.mark.parametrize(
    ("text", "message", "count"),
    [
        ("pre,post,type\na,b,excit\nb,c,inhib\n", "types 'excit', 'inhib' are not understood", 2),
        ("from,to\nPons,Nucleus\nNucleus,PONS\n", "'Pons', 'PONS' differ only in case", 2),
        ("from,to\nPons,Nucleus\nNucleus,Pons.\n", "'Pons', 'Pons.' differ only", 2),
        ("from;to;count\na;b;1.400\nb;a;7\n", "point in 1.400 was read as a decimal point", 2),
        ("0,1\n20,30\n30,40\n", "first row, '0 1', .* may be a header", 3),
        ("0,1\n2,0\n1,2\n", "may be a header", 3),
        ("0,1,2\n1,2,0.5\n2,0,0.25\n2,1,0.5\n1,0,0.5\n", "may be a header", 5),
        ("3 4\n1 2\n2 3\n3 1\n1 3\n", "first row, '3 4', .* may be a header", 5),
        ("0,7,8\n1,8,9\n2,9,7\n3,7,9\n4,0,7\n", "column 1 may only number the rows", 5),
        ("a b 0\nb c 1\n", "left out 1 row with 0 in column 3", 1),
        ("from,to\na,b\nb,Area 9, left\nb,a\n", "line 3 has more cells", 3),
    ],
)
def test_ambiguous_tables_draw_a_warning(tmp_path, text, message, count):
    with pytest.warns(AmemWarning, match=message):
        assert len(network(tmp_path, text).edges) == count


def test_ids_that_a_spreadsheet_rounded_are_refused(tmp_path):
    assert "has been rounded" in refusal(tmp_path, "pre,post\n7.20576E+17,7.20577E+17\n")
    assert list(network(tmp_path, f"{10**12 + 1:.18e} {5:.18e}\n")) == [5, 10**12 + 1]


EDGES, MATRIX = "from,to\na,b\nb,c\n", ",a,b,c\na,0,1,0\nb,0,0,1\nc,1,0,0\n"
GML = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (EDGES, {"graph_array": "A"}, "graph_array does not apply"),
        (EDGES, {"graph_form": "matrix"}, "holds no block of numbers"),
        (EDGES, {"graph_form": "list"}, "choose from edges, matrix, adjacency"),
        (EDGES, {"min_weight": 2}, "needs a weight for every edge"),
        (EDGES, {"min_weight": "2"}, "must be a number"),
        (EDGES, {"source_column": "from"}, "must be given together"),
        (EDGES, {"source_column": "to", "target_column": 2}, "must differ"),
        (EDGES, {"source_column": 1, "target_column": 3}, "has 2 columns"),
        (EDGES, {"source_column": 0, "target_column": 1}, "a number from 1"),
        (EDGES, {"weight_column": "w"}, "the headings are 'from', 'to'"),
        (EDGES, {"transpose": "yes"}, "must be true or false"),
        (MATRIX, {"min_weight": 2}, "leaves no connection"),
        (MATRIX, {"graph_form": "matrix", "weight_column": 3}, "does not apply"),
        (MATRIX, {"weight_column": 3}, "weight_column does not apply to an adjacency matrix"),
        (GML, {"graph_form": "edges"}, "graph_form does not apply to a GML file"),
        (GML, {"weight_column": "value"}, "no attribute of its edges"),
        (GML, {"transpose": True}, "does not apply to an undirected graph"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(tmp_path, text, keys, message):
    assert message in refusal(tmp_path, text, **keys)


LONG_TABLES = {
    "ids": ("pre_root_id,post_root_id,area,syn_count\n", "7205759406{u:08},7205759406{v:08},x,{w}"),
    "two columns": ("", "{u},{v}"),
    "spaces": ("# a graph\n", " {u}  {v}"),
    "names": ("", "n{u} n{v} {w}.125"),
    "quotes": ('"","from","to","weight"\n', '"{w}","n {u}","n {v}",{w}e-3'),
    "types": ("pre\tpost\ttype\tsynapses\n", "N{u}\t N{v} \telectrical\t{w}"),
    "decimal commas": ("von;nach;Gewicht\n", "{u};{v};{w},5"),
}
IRREGULAR_ROWS = {
    "none": lambda row: row,
    "comment": lambda row: f"# {row}",
    "blank": lambda row: "",
    "word": lambda row: row.replace("1", "x").replace("2", "NA"),
    "leading zero": lambda row: "0" + row.strip(),
    "no last cell": lambda row: row.rstrip("0123456789.e-"),
    "extra cell": lambda row: row + (row.strip("0123456789nN")[:1] + "7"),
    "cut": lambda row: row[:2],
}


@pytest.mark.parametrize("irregular", IRREGULAR_ROWS)
@pytest.mark.parametrize("kind", LONG_TABLES)
def test_pandas_and_the_row_reader_agree(tmp_path, monkeypatch, recwarn, kind, irregular):
    header, template = LONG_TABLES[kind]
    values = np.random.default_rng(0).integers(1, 300, (400, 3)).tolist()
    rows = [template.format(u=u, v=v, w=w) for u, v, w in values]
    rows[300] = IRREGULAR_ROWS[irregular](template.format(u=12, v=21, w=12))
    monkeypatch.setattr(texts, "FIRST_BLOCK", 500)
    monkeypatch.setattr(texts, "LARGEST_BLOCK", 500)
    take_block, taken = _EdgeReader._take_block, []

    def spy(cells, block):
        taken.append(take_block(cells, block))
        return taken[-1]

    def outcome(take):
        monkeypatch.setattr(_EdgeReader, "_take_block", take)
        recwarn.clear()
        warnings.simplefilter("always")
        try:
            data = read(tmp_path, header + "\n".join(rows))
        except AmemError as error:
            return str(error)
        return data.labels, connections(data), [str(warning.message) for warning in recwarn]

    assert outcome(spy) == outcome(lambda *_: False)
    assert any(taken)


@pytest.mark.parametrize(
    "line",
    [
        "It is a plain fact.\nNothing here is a table and no line is like the next\nSo, now\n",
        '{"id": 1, "to": [2, 3]}\n',
        ">chromosome\nACGTACGT\n",
        "0.25 0.5 0.75 1.5 2.5 3.5 4.5 5.5 6.5 7.5\n",
    ],
)
def test_a_long_file_of_another_kind_is_refused_from_its_start(tmp_path, monkeypatch, line):
    normalised, sizes = texts.normalised, []
    monkeypatch.setattr(
        texts, "normalised", lambda block: sizes.append(len(block)) or normalised(block)
    )
    refusal(tmp_path, line * (8 * texts.FIRST_BLOCK // len(line)))
    assert max(sizes) < 2 * texts.FIRST_BLOCK


def test_a_log_and_one_endless_line_are_no_edge_lists(tmp_path):
    log = "".join(f"2024-01-01 12:00:{second} INFO job started\n" for second in range(10, 30))
    assert "5 columns and no header" in refusal(tmp_path, log)
    assert "is no table" in refusal(tmp_path, "1," * texts.LONGEST_LINE)
