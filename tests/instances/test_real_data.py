"""Data as analysts have them: extracts, gazetteers, road links, working sheets and archives."""

import gzip
import json
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from flows.study.networks import Networks, network_sources
from hubgrid.cli.main import main
from instances import (
    InputError,
    Network,
    NetworkWarning,
    NotApplicableError,
    load_network,
    load_with_account,
    read_cells,
)
from instances.files import delimited, extracts
from instances.limits import MAX_FILE_BYTES
from tests.support.network_files import mutated, write, write_workbook

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ("Ayr", "Bath", "Cork", "Deal")
POINTS = [(0, 0), (6, 8), (0, 8), (6, 0)]
FLOW = [[0, 410, 7, 33], [12, 0, 96, 250], [58, 21, 0, 4], [9, 300, 77, 0]]
DISTANCE = [[0, 10, 8, 6], [10, 0, 6, 8], [8, 6, 0, 10], [6, 8, 10, 0]]
PAIRS = [(i, j) for i in range(4) for j in range(4) if i != j]


def lines(rows, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in rows)


def labelled(matrix):
    return [["", *NAMES], *([name, *row] for name, row in zip(NAMES, matrix, strict=True))]


NODES = "name,x,y\n" + lines((name, *point) for name, point in zip(NAMES, POINTS, strict=True))
LIST = "from,to,parcels\n" + lines((NAMES[i], NAMES[j], FLOW[i][j]) for i, j in PAIRS)
BY_NUMBER = "from,to,parcels\n" + lines((i + 1, j + 1, FLOW[i][j]) for i, j in PAIRS)
EXTRACT = "SEATS,PASSENGERS,DISTANCE,AIR_TIME,CARRIER,ORIGIN_ID,ORIGIN,DEST_ID,DEST,\n" + lines(
    (500, share, DISTANCE[i][j], 40, f'"{carrier}, Inc."', i, NAMES[i], j, NAMES[j], "")
    for i, j in PAIRS
    for carrier, share in (("Alba", FLOW[i][j] - 3), ("Brio", 3))
)
CAB = "4\n" + lines(FLOW + DISTANCE, " ")
TRIPS = "<NUMBER OF ZONES> 4\n<TOTAL OD FLOW> 1277.0\n<END OF METADATA>\n\n" + "".join(
    f"Origin {i + 1}\n" + "".join(f" {j + 1} : {w:.1f};" for j, w in enumerate(row) if w) + "\n"
    for i, row in enumerate(FLOW)
)


def folder_of(path, files):
    for name, text in files.items():
        write(path / name, text)
    return path


def assert_is_the_example(network):
    assert network.flow.tolist() == FLOW
    assert network.distance.tolist() == DISTANCE


def account(capsys, *arguments):
    assert main(["networks", *map(str, arguments)]) == 0
    return " ".join(capsys.readouterr().out.split())


SETTLED = {
    "extract": ({"t100.csv": EXTRACT}, {"repeats": "sum"}),
    "a row a trip": (
        {
            "trips.csv": "origin,destination\n"
            + lines((NAMES[i], NAMES[j]) for i, j in PAIRS for _ in range(FLOW[i][j])),
            "nodes.csv": NODES,
        },
        {"repeats": "count"},
    ),
    "row numbers first": (
        {
            "od.csv": "no,zone_a,zone_b,all\n"
            + lines((row, i + 1, j + 1, FLOW[i][j]) for row, (i, j) in enumerate(PAIRS, 1)),
            "nodes.csv": NODES,
        },
        {"origin": "zone_a", "destination": "zone_b"},
    ),
    "no headings, values first": (
        {
            "od.csv": lines((FLOW[i][j], NAMES[j], NAMES[i]) for i, j in PAIRS),
            "nodes.csv": NODES,
        },
        {"origin": 3, "destination": 2},
    ),
    "gazetteer": (
        {"flow.csv": LIST, "nodes.csv": NODES.replace("y\n", "y\nElm,1,1\nFir,2,2\n", 1)},
        {"idle": "drop"},
    ),
    "gazetteer beside a matrix": (
        {"flow.csv": lines(labelled(FLOW)), "nodes.csv": NODES + "Elm,1,1\n"},
        {"idle": "drop"},
    ),
    "gazetteer beyond the limit, with faults elsewhere": (
        {"flow.csv": LIST, "nodes.csv": NODES + "Elm,,1\n" * 6000},
        {"idle": "drop"},
    ),
    "flown pairs only": (
        {"flow.csv": LIST, "nodes.csv": NODES, "km.csv": "from,to,km\nAyr,Bath,11\nCork,Deal,9\n"},
        {"distance": "coordinates"},
    ),
}


@pytest.mark.parametrize("case", SETTLED)
def test_ordinary_data_is_read_with_the_options_that_its_refusal_names(case, tmp_path):
    files, options = SETTLED[case]
    with pytest.raises(InputError) as refusal:
        load_network(folder_of(tmp_path, files))
    assert all(f"--{key} " in str(refusal.value) for key in options)
    assert_is_the_example(load_network(tmp_path, **options))


@pytest.mark.parametrize(
    "text",
    [
        "4\n" + lines(((FLOW[i][j], DISTANCE[i][j]) for i, j in np.ndindex(4, 4)), "\t"),
        "4\n" + lines((w + d for w, d in zip(FLOW, DISTANCE, strict=True)), " "),
        "4\n" + lines(np.reshape(FLOW + DISTANCE, (16, 2)).tolist(), " "),
        CAB.replace("4\n", "4\nALL\n", 1),
        CAB.replace("4\n", "4 nodes\n", 1),
    ],
    ids=["two columns", "side by side", "wrapped in twos", "word below", "word beside"],
)
@pytest.mark.parametrize("options", [{}, {"diagonal": "zero"}])
def test_the_lines_of_a_file_under_its_size_show_its_layout(text, options, tmp_path):
    assert_is_the_example(load_network(write(tmp_path / "net.txt", text), first="flow", **options))


@pytest.mark.parametrize("columns", [[], ["fixed_cost"], ["fixed_cost", "capacity"]])
@pytest.mark.parametrize("between", [" ", "\n"])
def test_the_ap_layout_may_end_in_fixed_costs_and_capacities(columns, between, tmp_path):
    values = [[90, 80, 70, 60], [5, 6, 7, 8]][: len(columns)]
    text = "4\n" + lines(POINTS + FLOW, " ") + lines([[2, 3, 0.75, 2], *values], between)
    network = load_network(write(tmp_path / "net.txt", text))
    assert_is_the_example(network)
    assert {key: list(column) for key, column in network.columns.items()} == dict(
        zip(columns, values, strict=True)
    )


def test_unknown_headings_are_warned_of_until_they_are_named(tmp_path, capsys):
    text = "work,home,jobs\n" + lines((NAMES[j], NAMES[i], FLOW[i][j]) for i, j in PAIRS)
    folder_of(tmp_path, {"od.csv": text, "nodes.csv": NODES})
    with pytest.warns(NetworkWarning, match=r"'work' is taken as the origin.*--origin"):
        assert load_network(tmp_path).flow.T.tolist() == FLOW
    assert "warning" in account(capsys, tmp_path)
    assert_is_the_example(load_network(tmp_path, origin="home", destination="work"))
    with pytest.raises(InputError, match="no column 'house'"):
        load_network(tmp_path, origin="house", destination="work")


def test_repeated_distances_must_agree_and_times_that_do_not_are_left_out(tmp_path):
    path = write(tmp_path / "t.csv", EXTRACT.replace("3,10,40", "3,11,40", 1))
    with pytest.raises(
        InputError, match=r"row 3, column 3: the distance .* is 11, but 10 in row 2"
    ):
        load_network(path, repeats="sum")
    with pytest.warns(NetworkWarning, match="times are not used"):
        network = load_network(write(path, EXTRACT.replace(",40,", ",41,", 1)), repeats="sum")
    assert not network.has_time


def test_rows_are_not_added_up_by_one_of_several_columns_of_origins(tmp_path):
    path = write(tmp_path / "t.csv", EXTRACT.replace("ORIGIN,", "ORIGIN_CITY,"))
    with pytest.raises(InputError, match=r"each of 'ORIGIN_ID', 'ORIGIN_CITY'.*--origin"):
        load_network(path, repeats="sum")


def test_n_does_not_pick_idle_nodes_in_silence(tmp_path):
    folder_of(tmp_path, SETTLED["gazetteer"][0])
    with pytest.raises(NotApplicableError, match=r"no flow among the first 2 nodes.*--idle drop"):
        load_network(tmp_path, 2, missing="zero")
    with pytest.warns(NetworkWarning, match="include 2 nodes without any flow"):
        load_network(tmp_path, 4, missing="zero")
    assert load_network(tmp_path, 2, idle="drop").names == NAMES[:2]


def test_idle_nodes_are_dropped_from_bare_tables_by_position(tmp_path):
    flow, distance = np.pad(FLOW, (1, 0)), np.pad(DISTANCE, (1, 0), constant_values=3)
    distance[0, 0] = 0
    nodes = "name,cost\n" + lines(zip(("Elm", *NAMES), range(5), strict=True))
    folder_of(tmp_path, {"flow.csv": lines(flow), "dist.csv": lines(distance), "nodes.csv": nodes})
    network = load_network(tmp_path, idle="drop")
    assert_is_the_example(network)
    assert (network.names, list(network.columns["cost"])) == (NAMES, [1, 2, 3, 4])


def test_places_that_share_a_name_are_told_apart_by_their_ids(tmp_path):
    nodes = "id,name,x,y\n1,Ayr,0,0\n2,Newton,6,8\n3,Newton,0,8\n4,Deal,6,0\n"
    network = load_network(folder_of(tmp_path, {"flow.csv": BY_NUMBER, "nodes.csv": nodes}))
    assert_is_the_example(network)
    assert network.names == ("Ayr", "Newton (2)", "Newton (3)", "Deal")
    write(tmp_path / "flow.csv", "from,to,flow\nAyr,Newton,5\n")
    with pytest.raises(InputError, match="'Newton' is not a node"):
        load_network(tmp_path, missing="zero")


@pytest.mark.parametrize(
    "links",
    [
        "from,to,km\nAyr,Cork,8\nCork,Bath,6\nBath,Cross,5\nCross,Ayr,4\nDeal,Ayr,6\nAyr,Bath,20\n",
        ",Ayr,Bath,Cork,Deal\nAyr,0,9,8,6\nBath,9,0,6,-\nCork,8,6,0,\nDeal,6,inf,,0\n",
    ],
)
def test_links_give_shortest_paths_also_through_junctions(links, tmp_path):
    folder_of(tmp_path, {"flow.csv": LIST, "distance.csv": links})
    with pytest.raises(InputError, match="--paths shortest"):
        load_network(tmp_path)
    network = load_network(tmp_path, paths="shortest")
    assert network.names == NAMES
    assert network.distance.tolist() == [[0, 9, 8, 6], [9, 0, 6, 15], [8, 6, 0, 14], [6, 15, 14, 0]]


def test_one_way_links_can_leave_pairs_without_a_road(tmp_path):
    links = "from,to,km\nAyr,Bath,1\nBath,Ayr,2\nBath,Cork,0\nCork,Deal,4\n"
    folder_of(tmp_path, {"flow.csv": LIST, "distance.csv": links})
    with pytest.warns(NetworkWarning, match="no path joins 5 pairs"):
        network = load_network(tmp_path, paths="shortest")
    assert network.distance[:, [0, 3]].T.tolist() == [[0, 2, np.inf, np.inf], [5, 4, 4, 0]]


@pytest.mark.parametrize("word", ["inf", "Infinity", "∞"])
def test_inf_is_no_road_in_distances_and_refused_in_flows(word, tmp_path, capsys):
    path = write(tmp_path / "net.txt", CAB.replace("0 10 8", f"0 {word} 8"))
    network = load_network(path)
    assert np.argwhere(np.isinf(network.distance)).tolist() == [[0, 1]]
    stored = Network.from_arrays(network.to_arrays(), network.describe())
    assert stored.fingerprint == network.fingerprint
    shown = account(capsys, path)
    assert "no road 1 pair" in shown
    assert "triangle inequality holds" in shown
    with pytest.raises(InputError, match="is not a finite number"):
        load_network(write(path, CAB.replace("410", word)), first="flow")
    with pytest.raises(InputError, match="'1e999' is not a finite number"):
        load_network(write(path, CAB.replace("0 10 8", "0 1e999 8")))


@pytest.mark.parametrize(
    ("cell", "message"),
    [("#REF!", "'#REF!' is not"), ("#DIV/0!", "'#DIV/0!' is not"), ("=1+2", "never calculated")],
)
@pytest.mark.parametrize("options", [{}, {"missing": "zero"}])
def test_a_failed_formula_is_never_a_missing_value(cell, message, options, tmp_path):
    flow = labelled(FLOW)
    flow[2][4] = cell
    path = write_workbook(tmp_path / "book.xlsx", {"distance": labelled(DISTANCE), "flow": flow})
    with pytest.raises(InputError, match=f"'flow', row 3, column 5: .*{message}"):
        load_network(path, **options)


def test_a_failed_formula_in_an_opendocument_workbook_is_refused_too(tmp_path):
    zero = '<table:table-cell office:value-type="float" office:value="0"/>'
    failed = (
        '<table:table-cell office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#REF!</text:p></table:table-cell>'
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    tables = "".join(
        f'<table:table table:name="{name}"><table:table-row>{zero}{cell}</table:table-row>'
        f"<table:table-row>{zero.replace('0', '1')}{zero}</table:table-row></table:table>"
        for name, cell in (("cost", zero.replace("0", "1")), ("flow", failed))
    )
    with zipfile.ZipFile(path := tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:body {spaces}>{tables}</office:body>")
    with pytest.raises(InputError, match="'flow', row 1, column 2: '#REF!'"):
        load_network(path, missing="zero")


def test_a_range_takes_a_matrix_out_of_a_working_sheet(tmp_path):
    sheet = [["plan"], ["", "", 71, 72, 73, 74, "sum", "rent"]]
    sheet += [[name, 900, *row, sum(row), 5] for name, row in zip(NAMES, FLOW, strict=True)]
    path = write_workbook(tmp_path / "book.xlsx", {"flow": sheet, "km": labelled(DISTANCE)})
    with pytest.raises(InputError, match="--flow FILE#SHEET!D5:G8"):
        load_network(path)
    write(tmp_path / "plan.csv", lines(sheet))
    for cells in ("book.xlsx#flow!C3:F6", "flow!$c$3:$f$6", "plan.csv!C3:F6"):
        assert_is_the_example(load_network("book.xlsx", flow=cells, base=tmp_path))
    with pytest.raises(InputError, match="X3:Z6 is empty"):
        load_network(path, flow="flow!X3:Z6")


@pytest.mark.parametrize(
    ("template", "total"),
    [
        (LIST + "Total,,{}\n", 1277),
        (lines(labelled(FLOW)) + "Total,{},731,180,287\n", 79),
        (lines(np.column_stack([labelled(FLOW), ["Sum", "{}", 358, 83, 386]])), 450),
    ],
    ids=["list", "row", "column"],
)
def test_totals_are_compared_with_the_values_allowing_for_rounding(template, total, tmp_path):
    folder_of(tmp_path, {"flow.csv": template.format(total + 1), "nodes.csv": NODES})
    assert_is_the_example(load_network(tmp_path))
    write(tmp_path / "flow.csv", template.format(total + 20))
    with pytest.warns(NetworkWarning, match=f"up to {total:,}, but the stated total is"):
        load_network(tmp_path)


def test_the_account_counts_what_was_filled_in_added_up_and_dropped(tmp_path, capsys):
    flow = "from,to,w\nAyr,Bath,1\nAyr,Bath,2\nBath,Ayr,\nCork,Ayr,4\nElm,Ayr,0\n"
    links = "from,to,km\nAyr,Ayr,99\nAyr,Bath,1\nBath,X,1\nX,Cork,1\n"
    folder_of(tmp_path, {"flow.csv": flow, "dist.csv": links, "nodes.csv": NODES})
    options = "--repeats sum --missing zero --idle drop --paths shortest --diagonal zero"
    shown = account(capsys, tmp_path, *options.split())
    for expected in (
        "from 'from' to 'to'; 1 value left empty, read as 0; 1 node without flow dropped; "
        "'w' added up over 4 rows of 3 pairs; 3 pairs without a row, read as no flow",
        "3 links, each given once for both directions",
        "1 value on the diagonal set to 0; 4 pairs without a link filled in by shortest paths; "
        "1 junction used for paths only",
        "a row for each node; 1 node without flow dropped",
    ):
        assert expected in shown


def tntp_links(first_through, *links):
    head = f"<NUMBER OF ZONES> 4\n<FIRST THRU NODE> {first_through}\n"
    head += f"<NUMBER OF LINKS> {2 * len(links)}\n<END OF METADATA>\n~ init term cap len time ;\n"
    both = [*links, *((j, i, length) for i, j, length in links)]
    return head + lines((("", i, j, 900, km, 2 * km, 0.15, ";") for i, j, km in both), "\t")


def test_tntp_trips_take_their_places_from_nodes_or_their_distances_from_links(tmp_path):
    nodes = "Node\tX\tY\t;\n" + lines(
        ((i, *p, ";") for i, p in enumerate([*POINTS, (3, 4)], 1)), "\t"
    )
    folder_of(tmp_path, {"Toy_trips.tntp": TRIPS, "Toy_node.tntp": nodes, "Toy_flow.tntp": "1 2 3"})
    assert_is_the_example(load_network(tmp_path))

    links = [(1, 2, 1), (2, 3, 1), *((zone, 5, 5) for zone in range(1, 5))]
    for first_through, from_1_to_3 in ((1, 2), (5, 10)):
        write(tmp_path / "Toy_net.tntp", tntp_links(first_through, *links))
        network = load_network(tmp_path)
        assert network.distance[0].tolist() == [0, 1, from_1_to_3, 10]
        assert np.array_equal(network.time, 2 * network.distance)

    write(tmp_path / "Toy_trips.tntp", TRIPS[: TRIPS.index("Origin 4")])
    with pytest.warns(NetworkWarning, match="stated total is 1,277"):
        load_network(tmp_path)
    write(tmp_path / "Toy_net.tntp", tntp_links(1, *links).rpartition("\t5\t4")[0])
    with pytest.raises(InputError, match="has 11 links, but its head says 12"):
        load_network(tmp_path)


def test_geojson_points_and_polygons_are_nodes(tmp_path):
    def box(west, south, east, north):
        return [[west, south], [east, south], [east, north], [west, north], [west, south]]

    shapes = [
        {"type": "Point", "coordinates": [10, 50, 120]},
        {"type": "Polygon", "coordinates": [box(0, 0, 4, 2), box(2, 0, 4, 2)]},
        {"type": "MultiPolygon", "coordinates": [[box(0, 0, 1, 1)], [box(4, 0, 7, 1)[::-1]]]},
        {"type": "Polygon", "coordinates": [box(179, 0, -177, 2)]},
    ]
    features = [
        {"properties": {"GEOID": 101 + i, "NAME": NAMES[i], "depth": -3}, "geometry": shape}
        for i, shape in enumerate(shapes)
    ]
    flow = "from,to,jobs\n" + lines((101 + i, 101 + j, FLOW[i][j]) for i, j in PAIRS)
    folder_of(tmp_path, {"od.csv": flow, "zones.geojson": json.dumps({"features": features})})
    network = load_network(tmp_path)
    assert (network.names, network.flow.tolist(), network.geographic) == (NAMES, FLOW, True)
    np.testing.assert_allclose(network.coordinates, [[50, 10], [1, 1], [0.5, 4.25], [1, -179]])

    features[1]["geometry"] = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    write(tmp_path / "zones.geojson", json.dumps({"features": features}))
    with pytest.raises(InputError, match="feature 2 is not a point"):
        load_network(tmp_path)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_archives_and_parquet_are_read_like_the_files_in_them(tmp_path):
    assert_is_the_example(
        load_network(zipped(tmp_path / "a.zip", {"ReadMe.txt": "v2", "n.txt": CAB}))
    )
    both = zipped(
        tmp_path / "b.zip", {"d/flow.csv": LIST, "d/nodes.csv": NODES, "__MACOSX/._x": ""}
    )
    assert_is_the_example(load_network(both))
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(EXTRACT.encode()))
    assert_is_the_example(load_network(tmp_path / "t.csv.gz", flow="PASSENGERS", repeats="sum"))
    folder = folder_of(tmp_path / "net", {"flow.csv": LIST, "nodes.csv": NODES})
    for path in list(folder.iterdir()):
        pd.read_csv(path, index_col=0).to_parquet(path.with_suffix(".parquet"))
        path.unlink()
    assert_is_the_example(load_network(folder))


def test_an_archive_beside_a_whole_network_does_not_change_it(tmp_path, capsys):
    before = load_network(folder_of(tmp_path, {"flow.csv": LIST, "nodes.csv": NODES}))
    zipped(tmp_path / "distance.zip", {"d.csv": lines(labelled(FLOW))})
    assert load_network(tmp_path).fingerprint == before.fingerprint
    assert "not opened 'distance.zip'" in account(capsys, tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "an OMX or other HDF5 file, which hubgrid does not"),
        (
            b"param n := 2;\nparam w : 1 2 :=\n1 0 5\n2 6 0\n;\nparam d : 1 2 :=\n1 0 1\n2 1 0;",
            "AMPL",
        ),
        (b'{"flow": [[0, 1], [1, 0]]}', "no GeoJSON"),
        (gzip.compress(CAB.encode())[:-12] + bytes(4), "cannot read"),
        (gzip.compress(gzip.compress(CAB.encode())), "an archive within an archive"),
        (b"PK\x03\x04 cut off", "cannot read"),
        (b"PAR1 cut off", "not a readable Parquet file"),
    ],
    ids=["OMX", "AMPL", "JSON", "cut gzip", "gzip twice", "cut zip", "cut Parquet"],
)
def test_a_format_that_is_not_read_or_a_damaged_one_is_named(content, message, tmp_path):
    (tmp_path / "network.dat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_network(tmp_path / "network.dat")


def test_the_size_limit_holds_for_what_an_archive_unpacks_to(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("net.txt", CAB)
        archive.filelist[0].file_size = MAX_FILE_BYTES + 1
    with pytest.raises(InputError, match="beyond the limit"):
        load_network(path)
    monkeypatch.setattr("instances.limits.MAX_FILE_BYTES", 2000)
    path.write_bytes(gzip.compress(b"0 " * 5000) + gzip.compress(b"0"))  # it claims one byte
    with pytest.raises(InputError, match="beyond the limit"):
        load_network(path)


@pytest.fixture
def all_are_large(monkeypatch):
    """Small lists take the way of those of millions of rows, with a head of a few rows."""
    monkeypatch.setattr(delimited, "LARGE_BYTES", 400)
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 600)
    monkeypatch.setattr(extracts, "_BLOCK_CHARACTERS", 150)
    monkeypatch.setattr(extracts, "_HEAD_ROWS", 6)
    monkeypatch.setattr(extracts, "_MOST_GRID_CELLS", 10)


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_large_extract_is_read_column_by_column(encoding, tmp_path):
    text = "Flights, 2024\n\n" + EXTRACT.replace("\n", "\r\n") + ",,,,,,,,,\n"
    text = text.replace(', Inc.",3,Deal', ',\nInc.",3,"Deal"')
    path = write(tmp_path / "t.csv", text, encoding)
    assert_is_the_example(load_network(path, repeats="sum"))
    pd.read_csv(write(path, EXTRACT)).to_parquet(tmp_path / "t.parquet")
    assert_is_the_example(load_network(tmp_path / "t.parquet", repeats="sum"))


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("5,3,6,40,Brio, Inc.,3,Deal,0,Ayr,", "row 26: this row has 11 cells where the others"),
        ("5,3,6,40,Brio,3,Deal,0,A", "row 26: this row has 9 cells"),
        ("5,-3,6,40,Brio,3,Deal,0,Ayr,", "row 26, column 2: '-3' is negative"),
        ("5,3,6,40,Brio,3,,0,Ayr,", "row 26, column 7: a value is missing"),
        ("5,3,6,40,Brio,3,#N/A,0,Ayr,", "row 26, column 7: '#N/A' names no node"),
        ('5,3,6,40,"Brio,3,Deal,0,Ayr,', "quotation mark"),
        ("5,3,6,40,Brío,3,Deal,0,Ayr,", "--encoding"),
    ],
)
def test_a_fault_far_down_a_large_extract_is_refused_with_its_row(row, message, tmp_path):
    path = write(tmp_path / "t.csv", f"{EXTRACT}{row}\n", "cp1252")
    with pytest.raises(InputError, match=message):
        load_network(path, repeats="sum")


def test_a_matrix_of_too_many_nodes_is_refused_by_its_first_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "LARGE_BYTES", 400)
    rows = np.random.default_rng(0).integers(1, 99, (4, 5001))
    with pytest.raises(InputError, match="5,001 nodes are beyond the limit"):
        load_network(write(tmp_path / "flow.csv", lines(rows)))
    rows[:, 0] = [1, 2, 3, 4]  # node numbers beside 5,000 values
    with pytest.raises(InputError, match="neither a square"):
        load_network(write(tmp_path / "flow.csv", lines(rows)))


@pytest.mark.parametrize("large", [False, True])
def test_from_pairs_reads_a_dataframe_as_a_file_is_read(large, tmp_path, request):
    if large:
        request.getfixturevalue("all_are_large")
    frame = pd.read_csv(write(tmp_path / "t.csv", EXTRACT))
    from_file = load_network(tmp_path / "t.csv", repeats="sum")
    assert Network.from_pairs(frame, repeats="sum").fingerprint == from_file.fingerprint
    with pytest.raises(InputError, match=r"duplicate pair.*`repeats`"):
        Network.from_pairs(frame)

    summed = frame.groupby(["ORIGIN", "DEST"])[["PASSENGERS"]].sum()
    places = pd.DataFrame([*POINTS, (1, 1)], [*NAMES, "Elm"], ["x", "y"])
    assert_is_the_example(Network.from_pairs(summed, nodes=places, idle="drop"))
    assert_is_the_example(Network.from_pairs(summed, distance=pd.DataFrame(DISTANCE, NAMES, NAMES)))

    odd = frame[["DEST_ID", "ORIGIN_ID", "PASSENGERS", "DISTANCE"]].set_axis(list("wxyz"), axis=1)
    named = {"origin": "x", "destination": "w", "flow": "y", "distance": "z", "repeats": "sum"}
    assert_is_the_example(Network.from_pairs(odd.sample(frac=1, random_state=0), **named))
    labels = {"origin": 1, "destination": 0, "flow": 2, "distance": 3, "repeats": "sum"}
    assert_is_the_example(Network.from_pairs(odd.set_axis(range(4), axis=1), **labels))
    with pytest.raises(InputError, match="row 24, column 3: a value is missing"):
        Network.from_pairs(odd.assign(y=odd["y"].where(odd.index < 23)), **named)


def test_a_study_takes_the_same_options(tmp_path):
    write(tmp_path / "t.csv", EXTRACT)
    table = {"path": "t.csv", "origin": 7, "destination": "9", "repeats": "sum", "idle": "drop"}
    networks = Networks(network_sources("air", {"air": table}), tmp_path)
    assert networks.own_size("air") == 4


def test_read_cells_gives_any_table_as_text(tmp_path):
    path = write_workbook(tmp_path / "b.xlsx", {"a": [["x"]], "nodes": [["node", "hub"], [3.0, 1]]})
    assert read_cells(path) == [["node", "hub"], ["3", "1"]]
    assert read_cells(f"{path}#a") == [["x"]]
    text = write(tmp_path / "d.csv", "node;hub\nAyr;Bath\n", "utf-16")
    assert read_cells(text) == [["node", "hub"], ["Ayr", "Bath"]]


def check_damaged_file(seed, folder):
    """Damage one file of a newer format. Returns whether a network still came of it."""
    rng = random.Random(seed)
    points = [
        {"properties": {"id": node}, "geometry": {"type": "Point", "coordinates": point}}
        for node, point in enumerate(POINTS, 1)
    ]
    files, options = rng.choice(
        [
            ({"t.csv": EXTRACT}, {"repeats": "sum", "origin": "ORIGIN", "destination": "DEST"}),
            ({"od.csv": BY_NUMBER, "zones.geojson": json.dumps({"features": points})}, {}),
            (
                {
                    "a_trips.tntp": TRIPS,
                    "a_net.tntp": tntp_links(2, (1, 2, 1), (3, 2, 1), (4, 2, 1)),
                },
                {},
            ),
            ({"flow.csv": LIST, "km.csv": LIST.replace("parcels", "km")}, {"paths": "shortest"}),
            SETTLED["gazetteer"],
            SETTLED["no headings, values first"],
        ]
    )
    path = folder_of(folder, files)
    victim = folder / rng.choice(sorted(files))
    if seed % 4 == 0:
        victim.write_bytes(gzip.compress(victim.read_bytes(), mtime=0))
    elif seed % 4 == 1:
        path = victim = zipped(folder / "all.zip", files)
    victim.write_bytes(mutated(rng, victim.read_bytes()))
    try:
        load_with_account(path, **options, **rng.choice([{}, {"missing": "zero"}]))
    except InputError:
        return False
    return True


@pytest.mark.usefixtures("all_are_large")
def test_damaged_files_of_every_format_give_a_network_or_a_message(tmp_path):
    loaded = [check_damaged_file(seed, tmp_path / str(seed)) for seed in range(200)]
    assert 0 < sum(loaded) < len(loaded) / 2
