"""Faults are refused with their place, and doubts with the option that settles them."""

import os
import zipfile

import pytest
from openpyxl import Workbook

from instances.errors import InputError
from instances.limits import MAX_FILE_BYTES
from instances.loading import load_network
from tests.support.network_files import write, write_workbook

GOOD = ",A,B,C\nA,0,5,4\nB,5,0,3\nC,4,3,0\n"
BARE = "0,5,4\n5,0,3\n4,3,0\n"
LIST = "from,to,value\nA,B,1\nA,C,2\nB,A,3\nB,C,4\nC,A,5\nC,B,6\n"


def folder_with(path, **tables):
    for name, text in ({"flow": GOOD, "distance": GOOD} | tables).items():
        if text is not None:
            write(path / f"{name}.csv", text)
    return path


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("flow", GOOD.replace("0,3", "0,-3"), "row 3, column 4: '-3' is negative"),
        ("flow", "Title\n\n" + GOOD.replace("0,3", "0,"), "row 5, column 4: a value is missing"),
        ("flow", GOOD.replace("0,3", "0,NaN"), "row 3, column 4: 'NaN' is not a finite"),
        ("flow", BARE.replace("0,3", "0,1e999"), "row 2, column 3: '1e999' is not a finite"),
        ("flow", BARE.replace("5,0", "5O,0"), "row 2, column 1: '5O' is not a finite"),
        ("flow", BARE.replace("0,3", "0,3,9"), "row 2, column 4: this row has 4 values"),
        ("flow", BARE.replace("4,3,0", "3,0"), "row 3, column 3: the row is short"),
        ("flow", BARE + "1,1,1\n", "4 rows and 3 columns"),
        ("flow", "5,0,3\n4,3,0\n9,8,7\n", "row 3, column 3: the last row looks like the totals"),
        ("flow", "0,5,4\n4,3,0\n9,8,7\n", "the totals of a table that has lost a row"),
        ("flow", "A,B,C\n0,5,4\n5,0,3\n9,8,7\n", "the totals of a table that has lost a row"),
        ("flow", "-,4,9\n5,3,8\n4,-,7\n", "the totals of a table that has lost a column"),
        ("flow", "0,1\n2,0\n", "has 2 nodes, but"),
        ("flow", ",7,8,9\n7,,5,4\n8,5,,3\n9,4,3,\n", "has 4 nodes, but"),
        ("flow", GOOD.replace("C,4", "a ,4"), "row 4, column 1: duplicate name 'a'"),
        ("flow", GOOD.replace("B,C", "B,D"), "row 1, column 4: 'D' is not a node"),
        ("flow", GOOD.replace("C,4,3,0\n", ""), "row 1, column 4: 'C' is not a node"),
        (
            "flow",
            ",A,B,C,Sum\nA,0,5,4,9\nB,5,3,8\nC,4,3,0,7\n",
            "row 3, column 5: the row is short",
        ),
        ("flow", "0;1,5;2\n1.5;0;3\n2,5;3;0\n", "row 2, column 1: '1.5' and '1,5' differ"),
        (
            "flow",
            LIST + "a,b,7\n",
            "row 8, column 1: duplicate pair 'A' to 'B', first given in row 2",
        ),
        ("flow", LIST.replace("C,4", "C,4,000"), "row 5, column 4: '000' stands beyond"),
        ("flow", LIST.replace("B,6", "B,"), "row 7, column 3: a value is missing"),
        ("flow", LIST.replace("B,C", '"B,C'), "quotation mark left open"),
        ("flow", LIST.replace("value", "distance"), "which column holds the flow"),
        ("flow", "", "is empty"),
        ("distance", GOOD.replace("C", "Z"), "row 4, column 1: 'Z' is not a node"),
        ("distance", GOOD.replace("0,3", "0,-"), "row 3, column 4: '-' stands where a value"),
        ("distance", LIST.replace("C,B,6\n", ""), "the distance from 'C' to 'B' is missing"),
        ("distance", "0\n0\n5,0\n4,3,0\n", "must be square"),
        ("nodes", "name,cost\nA,1\nB,\nC,3\n", "row 3, column 2: a value is missing"),
        ("nodes", "name,cost\nA,1\nB,2\nC,\n", "row 4, column 2: a value is missing"),
        ("nodes", "name,cost\nA,\nB,2\nC,3\n", "row 2, column 2: a value is missing"),
        ("nodes", "name,cost\nA,1\nB,-2\nC,3\n", "row 3, column 2: '-2' is negative"),
        ("nodes", "name,cost\nA,1\nB,2\nb,3\n", "row 4, column 1: duplicate name"),
        ("nodes", "name,lat,lon\nA,1,1\nB,95,2\nC,3,3\n", "row 3, column 2: '95' is beyond"),
        ("nodes", "name,lat\nA,1\nB,2\nC,3\n", "latitude but no longitude"),
    ],
)
def test_a_fault_is_refused_with_its_file_row_and_column(table, text, message, tmp_path):
    with pytest.raises(InputError) as refusal:
        load_network(folder_with(tmp_path, **{table: text}))
    assert str(refusal.value).startswith(str(tmp_path / f"{table}.csv"))
    assert message in str(refusal.value)


def test_a_fault_in_a_workbook_names_the_sheet_and_the_cell_as_the_sheet_numbers_it(tmp_path):
    sheets = {"flow": [[], ["", 0, 1], ["", "#DIV/0!", 0]], "cost": [[0, 1], [1, 0]]}
    with pytest.raises(InputError, match="sheet 'flow', row 3, column 2"):
        load_network(write_workbook(tmp_path / "book.xlsx", sheets), flow="flow")


def test_a_faulty_further_table_is_refused_when_a_parameter_names_it(tmp_path):
    network = load_network(folder_with(tmp_path, deadline=GOOD.replace("0,3", "0,-3")))
    with pytest.raises(InputError, match=r"deadline\.csv, row 3, column 4"):
        network.lookup("deadline")


@pytest.mark.filterwarnings("ignore:.*is it cut short")
@pytest.mark.parametrize(
    ("tables", "option", "answer", "flow", "distance"),
    [
        ({"flow": '0,"1,234",4\n5,0,3\n4,3,0'}, "decimal", ".", 1234, 5),
        ({"flow": "0;1,234;4\n5;0;3\n4;3;0"}, "decimal", ",", 1.234, 5),
        ({"flow": "0;1.234;4\n5;0;3\n4;3;0"}, "decimal", ",", 1234, 5),
        ({"flow": "from,to,flow\nA,B,7\n"}, "missing", "zero", 7, 5),
        ({"flow": GOOD.replace("0,5", "0,")}, "missing", "zero", 0, 5),
        ({"distance": BARE.replace("0", "9999")}, "diagonal", "zero", 5, 5),
        ({"distance": None, "nodes": "A,0,0\nB,6,8\nC,1,1\n"}, "coordinates", "planar", 5, 10),
        ({"flow": None, "flow 2019": GOOD, "flow 2020": LIST}, "pick", "2020", 1, 5),
        ({"flow": None, "cargo": LIST, "mail": GOOD}, "flow", "cargo", 1, 5),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(tables, option, answer, flow, distance, tmp_path):
    folder_with(tmp_path, **tables)
    with pytest.raises(InputError, match=f"--{option} "):
        load_network(tmp_path)
    network = load_network(tmp_path, **{option: answer})
    assert (network.flow[0, 1], network.distance[0, 1]) == (flow, distance)


@pytest.mark.parametrize(
    "text",
    [
        "0 5 4\n5 0 3\n4 3 0\n\n0 90 1\n90 0 2\n1 2 0\n",
        "3\n0 5 4\n5 0 3\n4 3 0\n0 90 1\n90 0 2\n1 2 0\n",
        "1 2 5 90\n1 3 4 1\n2 3 3 2\n",
    ],
)
def test_two_matrices_that_may_be_the_other_way_round_are_not_guessed(text, tmp_path):
    path = write(tmp_path / "network.txt", text)
    with pytest.raises(InputError, match="--first distance"):
        load_network(path)
    assert load_network(path, first="distance").flow[0, 1] == 90
    assert load_network(path, first="flow").flow[0, 1] == 5


def test_one_option_picks_among_the_networks_of_a_workbook(tmp_path):
    sheets = {
        f"{n}_nodes_CAB_{role}": [[n * (i != j) for j in range(n)] for i in range(n)]
        for n in (2, 3)
        for role in ("flow", "cost")
    }
    path = write_workbook(tmp_path / "book.xlsx", sheets)
    with pytest.raises(InputError, match=r"2 networks: '2_nodes_CAB', '3_nodes_CAB'; give --pick"):
        load_network(path)
    for option in ({"pick": "3_nodes_CAB"}, {"pick": "3"}, {"flow": "3_nodes_CAB_flow"}):
        network = load_network(path, **option)
        assert (network.n, network.distance[0, 1], network.tables) == (3, 3, {})


def test_a_bare_table_is_not_placed_among_tables_that_disagree_on_the_order(tmp_path):
    with pytest.raises(InputError, match=r"distance\.csv has no names"):
        load_network(folder_with(tmp_path, distance=BARE, nodes="name\nC\nA\nB\n"))


def test_node_numbers_around_a_zero_are_not_read_as_one_more_node(tmp_path):
    flow = "0,1,2,3\n1,0,9,8\n2,7,0,6\n3,5,4,0\n"
    with pytest.raises(InputError, match="node numbers"):
        load_network(
            folder_with(tmp_path, flow=flow, distance="0,1,2,3\n1,0,5,4\n2,5,0,3\n3,4,3,0")
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1000000000\n0 1\n1 0\n", "1,000,000,000 nodes are beyond the limit"),
        ("3\n0 1 2\n1 0 3\n2 3 0\n0 5 4\n5 0\n4 3 0\n", "row 6, column 3: a value is missing"),
        ("3\n0 1 2\n1 0 3\n2 3 0\n0 5 4\n5 0 3\n", "the CAB layout has 18"),
        ("".join(f"{i},{i + 1},1,1\n" for i in range(6000)), "6,001 nodes are beyond the limit"),
        ("0," * 9000 + "\n" + "1\n" * 9000, "beyond the limit"),
        ("%PDF\0\1\2" + "text" * 20, "not a text file"),
    ],
    ids=["billion", "short row", "cut off", "long list", "ragged", "binary"],
)
def test_a_file_that_cannot_be_a_network_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_network(write(tmp_path / "network.txt", text))


def test_a_file_beyond_the_size_limit_is_refused_unread(tmp_path):
    os.truncate(path := write(tmp_path / "huge.csv", ""), MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="beyond the limit"):
        load_network(path)


def test_a_workbook_that_unpacks_to_gigabytes_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<worksheet/>")
        archive.filelist[0].file_size = 3 * 2**30
    with pytest.raises(InputError, match="unpacks to 3,072 MiB"):
        load_network(path)


def test_a_sheet_with_a_cell_in_its_far_corner_is_refused_unopened(tmp_path):
    book = Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        load_network(tmp_path / "book.xlsx")


def write_ods(path, gap):
    def table(name):
        zero, one = (
            f'<table:table-cell office:value-type="float" office:value="{v}"/>' for v in "01"
        )
        blank = f'<table:table-cell table:number-columns-repeated="{gap}"/>'
        blank = f'<table:table-row table:number-rows-repeated="{gap}">{blank}</table:table-row>'
        first, second = (
            f"<table:table-row>{row}</table:table-row>" for row in (zero + one, one + zero)
        )
        return f'<table:table table:name="{name}">{first}{blank}{second}</table:table>'

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f"<office:body>{table('flow')}{table('cost')}</office:body>"
        )
    return path


def test_an_opendocument_workbook_is_read_within_the_same_limits(tmp_path):
    assert load_network(write_ods(tmp_path / "a.ods", 2)).distance.tolist() == [[0, 1], [1, 0]]
    with pytest.raises(InputError, match="beyond the limit"):
        load_network(write_ods(tmp_path / "b.ods", 10**9))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": "cabb"}, "Did you mean 'cab'"),
        ({"source": ""}, "is no file"),
        ({}, "no network is named"),
        ({"source": "random", "decimal": ","}, "takes no option decimal"),
        ({"source": "random", "n": 2.5}, "whole number"),
        ({"source": "x", "encodng": "cp1254"}, "Did you mean 'encoding'"),
        ({"source": "x", "encoding": "hex"}, "unknown encoding"),
        ({"source": "x", "first": "time"}, "first must be 'flow' or 'distance'"),
        ({"flow": "absent.csv"}, "there is no file absent.csv"),
    ],
)
def test_a_bad_name_or_option_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        load_network(**arguments)


@pytest.mark.parametrize(
    "flow",
    [
        ",A,B,C\nA,0,5,4\nB,5,0,3\nC,9,8,7\n",
        "0,5,4\n5,0,3\n90,80,0\n",
        "1,5,4\n5,1,3\n90,80,70\n",
    ],
)
def test_a_last_node_that_sends_most_is_not_taken_for_totals(flow, tmp_path):
    last_row = [float(cell) for cell in flow.split()[-1].split(",")[-3:]]
    assert load_network(folder_with(tmp_path, flow=flow)).flow[-1].tolist() == last_row
