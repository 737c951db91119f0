"""Each layout and spelling, by a small example that must give the same network as a clean file."""

import re
from pathlib import Path

import numpy as np
import pytest

from instances.loading import load_network
from tests.support.network_files import write, write_workbook

FLOW = [[0, 10, 70], [20, 0, 5], [30, 60, 0]]
DISTANCE = [[0, 1200, 900], [1200, 0, 450.5], [900, 450.5, 0]]
FLOW_CSV = ",Ayr,Bath,Cork\nAyr,0,10,70\nBath,20,0,5\nCork,30,60,0\n"
DISTANCE_CSV = ",Ayr,Bath,Cork\nAyr,0,1200,900\nBath,1200,0,450.5\nCork,900,450.5,0\n"

DISTANCES = {
    "bare": "0,1200,900\n1200,0,450.5\n900,450.5,0",
    "under its size": "3\n0 1200 900\n1200 0 450.5\n900 450.5 0\n",
    "title with a year": "Road distances 2020\n\n0 1200 900\n1200 0 450.5\n900 450.5 0\n",
    "year above": "Year;2020\n0;1200;900\n1200;0;450,5\n900;450,5;0\n",
    "title with a dash": "Roads - all\n-----\n0 1200 900\n1200 0 450.5\n900 450.5 0\n",
    "shuffled": "x,cork,AYR,Bath\n bath ,450.5,1200,0\nCork,0,900,450.5\nAyr,900,0,1200\n",
    "no corner": '"Ayr" "Bath" "Cork"\n"Ayr" 0 1200 900\n"Bath" 1200 0 450.5\n"Cork" 900 450.5 0',
    "numbers, no corner": "1 2 3\n1 0 1200 900\n2 1200 0 450.5\n3 900 450.5 0\n",
    "numbered header only": "0,1,2\n0,1200,900\n1200,0,450.5\n900,450.5,0\n",
    "names down, numbers across": ",1,2,3\nAyr,0,1200,900\nBath,1200,0,450.5\nCork,900,450.5,0\n",
    "ids above names": ",,7,3,5\nID,Name,Ayr,Bath,Cork\n7,Ayr,0,1200,900\n3,Bath,1200,0,450.5\n"
    "5,Cork,900,450.5,0\n",
    "pivot table": "to,Ayr,Bath,Cork\nfrom,,,\nAyr,,1200,900\nBath,1200,,450.5\nCork,900,450.5,\n",
    "crossed diagonal": "x,1200,900\n1200,x,450.5\n900,450.5,x\n",
    "lower triangle": "0\n1200 0\n900 450.5 0\n",
    "lower, no diagonal": "1200\n900 450.5\n",
    "upper, pushed left": "0 1200 900\n0 450.5\n0\n",
    "upper, pushed left, no diagonal": "1200 900\n450.5\n",
    "upper above zeros": "0,1200,900\n0,0,450.5\n0,0,0\n",
    "labelled upper": ",Ayr,Bath,Cork\nAyr,,1200,900\nBath,,,450.5\nCork,,,\n",
    "road atlas": ",Ayr,Bath\nBath,1200,\nCork,900,450.5\n",
    "pairs once": "Bath,Cork,450.5\nAyr,Bath,1200\nCork,Ayr,900\n",
    "numbered pairs once": "1 2 1200\n1 3 900\n2 3 450.5\n",
    "list with an index": ",to,from,km\n0,Ayr,Bath,1200\n1,Ayr,Cork,900\n2,Bath,Cork,450.5\n",
    "list in German": "Start;Ziel;Weg\nAyr;Bath;1200\nAyr;Cork;900\nBath;Cork;450,5\nSumme;;2550,5",
    "list with units": "from,to,length\n,,km\nAyr,Bath,1200\nAyr,Cork,900\nBath,Cork,450.5\n",
    "remarks": ",Ayr,Bath,Cork,Note\nAyr,0,1200,900,ferry\nBath,1200,0,450.5,\nCork,900,450.5,0,\n",
    "decimal commas": "0;1.200;900\n1.200;0;450,5\n900;450,5;0\n",
    "commas and spaces": "0 1200 900\n1200 0 450,5\n900 450,5 0\n",
    "thousands": '0,"1,200",900\n"1,200",0,450.5\n900,450.5,0\n',
    "narrow spaces": "0\t1\u202f200\t900\n1\xa0200\t0\t450,5\n900\t450,5\t0\n",
    "Persian": "۰؛۱٬۲۰۰؛۹۰۰\n۱٬۲۰۰؛۰؛۴۵۰٫۵\n\u200f۹۰۰؛۴۵۰٫۵؛۰\n",
    "declared delimiter": "sep=|\r\n0|1.2E+03|900\r\n1200|0|450.5\r\n900|450.5|0\r\n\x1a",
    "bare totals": "0,1200,900,2100\n1200,0,450.5,1650.5\n900,450.5,0,1350.5\n"
    "2100,1650.5,1350.5,5101\n",
    "no grand total": ",Ayr,Bath,Cork,Total\nAyr,0,1200,900,2100\nBath,1200,0,450.5,1650.5\n"
    "Cork,900,450.5,0,1350.5\nTotal,2100,1650.5,1350.5,\n",
}


def assert_is_the_example(network):
    np.testing.assert_array_equal(network.flow, FLOW)
    np.testing.assert_array_equal(network.distance, DISTANCE)


@pytest.mark.filterwarnings("ignore:.*'Start' is taken as the origin")
@pytest.mark.parametrize("layout", DISTANCES)
def test_a_table_in_any_layout_gives_the_same_network(layout, tmp_path):
    write(tmp_path / "flow.csv", FLOW_CSV)
    write(tmp_path / "distance.txt", DISTANCES[layout])
    network = load_network(tmp_path)
    assert_is_the_example(network)
    assert network.names == ("Ayr", "Bath", "Cork")


WHOLE_FILES = {
    "cab": "3\r\n\r\n0\t10\t70\r\n20\t0\t5\r\n30\t60\t0\r\n\r\n"
    "0 1200 900\n1200 0 450.5\n900 450.5 0",
    "wrapped": "3\n0 10 70 20 0\n5 30 60 0 0\n1200 900 1200 0 450.5\n900 450.5 0\n",
    "titled": f"Distances\n{DISTANCE_CSV}\nFlows\n{FLOW_CSV}",
    "titled under the size": "3\nDistance matrix\n0 1200 900\n1200 0 450.5\n900 450.5 0\n"
    "Flow matrix\n0 10 70\n20 0 5\n30 60 0\n",
    "after prose": "From a survey of 1970, parts 2 and 3\n# revised 7 May 1994 #\n\nparam: W C :=\n"
    + "".join(f" {i + 1} {j + 1} {FLOW[i][j]}. {DISTANCE[i][j]}\n" for i, j in np.ndindex(3, 3)),
    "no header": "".join(
        f"{i}\t{j}\t{FLOW[i][j]}\t{DISTANCE[i][j]}\n" for i, j in np.ndindex(3, 3)
    ),
    "distance first": "fromnode,tonode,cost,demand\n"
    + "".join(f"{i},{j},{DISTANCE[i][j]},{FLOW[i][j]}\n" for i, j in np.ndindex(3, 3) if i != j),
}


@pytest.mark.parametrize("layout", WHOLE_FILES)
def test_one_text_file_can_hold_the_whole_network(layout, tmp_path):
    assert_is_the_example(load_network(write(tmp_path / "net.txt", WHOLE_FILES[layout])))


def test_the_ap_layout_brings_coordinates_and_factors(tmp_path):
    text = "3\n0 0\n3 4\n-3 4\n1 10 70\n20 2 5\n30 60 3\n2\n3.0\n0.75\n2.0\n"
    network = load_network(write(tmp_path / "3.2", text))
    assert network.distance.tolist() == [[0, 5, 5], [5, 0, 6], [5, 6, 0]]
    assert network.flow.diagonal().tolist() == [1, 2, 3]
    assert network.factors == {"collection": 3, "distribution": 2}


def test_a_workbook_is_read_by_its_sheets_usual_names(tmp_path):
    sheets = {
        "NodeNum": [[3]],
        "fixCost(fk)": [[5], [6], [7]],
        "capacity": [[8, 9, 10]],
        "varCost(cij)": DISTANCE,
        "flow(wij)": FLOW,
        "Notes": [["made up"]],
        "Sheet3": [],
    }
    network = load_network(write_workbook(tmp_path / "book.xlsx", sheets))
    assert_is_the_example(network)
    assert network.lookup("fixCost(fk)").tolist() == [5, 6, 7]
    assert network.columns["capacity"].tolist() == [8, 9, 10]


def test_tables_can_be_named_one_by_one_relative_to_a_base(tmp_path):
    write_workbook(tmp_path / "data.xlsx", {"a": DISTANCE, "b": FLOW})
    write(tmp_path / "legs.csv", "from,to,slow,fast\n1,2,8,4\n1,3,6,3\n2,3,2,1\n")
    options = {"time": "legs.csv#fast", "tables": {"deadline": "legs.csv#slow"}}
    network = load_network(flow="data.xlsx#b", distance="data.xlsx#a", base=tmp_path, **options)
    assert_is_the_example(network)
    assert (network.time[0, 1], network.tables["deadline"][1, 0]) == (4, 8)
    assert_is_the_example(load_network("data.xlsx", flow="b", distance="A", base=tmp_path))


def test_nodes_give_order_coordinates_and_columns_and_other_files_give_tables(tmp_path):
    write(tmp_path / "Demand.csv", "from,to,tons\n7,8,1\n8,7,2\n")
    write(
        tmp_path / "nodes.csv",
        "Cities of 2020\nID,Name,Longitude,Latitude,Fixed Cost,failure,region,candidate\n"
        '8,Quito,-78,0,"$1,000.50",5%,west,yes\n7,Pole,0,90,20,0.1,west,no\nTotal,,,,1020.5,,,\n',
    )
    write(tmp_path / "deadline.csv", ",Pole,Quito\nPole,0,3\nQuito,4,0\n")
    write(tmp_path / "repair_cost.csv", "node,value\npole,11\nquito,12\n")
    write(tmp_path / "README.txt", "Collected in 2020.\n")
    network = load_network(tmp_path)
    assert network.names == ("Quito", "Pole")
    assert network.flow.tolist() == [[0, 2], [1, 0]]
    assert network.geographic
    assert network.distance[0, 1] == pytest.approx(10007.56, abs=0.01)
    assert {name: values.tolist() for name, values in network.columns.items()} == {
        "fixed_cost": [1000.5, 20],
        "failure": [0.05, 0.1],
        "candidate": [1, 0],
        "repair_cost": [12, 11],
    }
    assert network.tables["deadline"].tolist() == [[0, 4], [3, 0]]


@pytest.mark.parametrize(
    "nodes",
    [
        "name,x,y\nAyr,0,0\nBath,3,4\nCork,0,4\n",
        "Y coordinate;X coordinate;City\n0;0;Ayr\n4;3;Bath\n4;0;Cork\n\nSource: a map\n",
        "x y\nAyr 0 0\nBath 3 4\nCork 0 4\n",
        "x,y\n0,0\n3,4\n0,4\n",
    ],
)
def test_planar_coordinates_stand_in_for_distances(nodes, tmp_path):
    write(tmp_path / "flow.csv", FLOW_CSV)
    write(tmp_path / "coordinates.csv", nodes)
    network = load_network(tmp_path)
    assert network.names == ("Ayr", "Bath", "Cork")
    assert network.coordinates.tolist() == [[0, 0], [3, 4], [0, 4]]
    assert network.distance[0].tolist() == [0, 5, 4]


@pytest.mark.parametrize("heading", ["", "name\n"])
def test_a_list_of_names_names_the_nodes_of_bare_tables(heading, tmp_path):
    write(tmp_path / "flow.csv", "0,10,70\n20,0,5\n30,60,0\n")
    write(tmp_path / "distance.csv", DISTANCES["bare"])
    write(tmp_path / "nodes.txt", f"{heading}New York\nParis 15\nSão Paulo\n")
    assert load_network(tmp_path).names == ("New York", "Paris 15", "São Paulo")
    assert load_network(tmp_path, n=2).flow.tolist() == [[0, 10], [20, 0]]


def test_a_triangle_of_flows_takes_its_size_from_the_distances(tmp_path):
    write(tmp_path / "distance.csv", DISTANCE_CSV)
    write(tmp_path / "flow.csv", "1\n2,3\n")
    assert load_network(tmp_path).flow.tolist() == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    write(tmp_path / "flow.csv", "9\n1,9\n2,3,9\n")
    assert load_network(tmp_path).flow.tolist() == [[9, 1, 2], [1, 9, 3], [2, 3, 9]]


@pytest.mark.parametrize("diagonal", ["0", "", "-"])
def test_small_whole_numbers_are_not_taken_for_labels_or_totals(diagonal, tmp_path):
    write(tmp_path / "flow.csv", "0,1,1,2\n1,0,1,2\n1,1,0,2\n2,2,2,0\n")
    line = [[abs(i - j) for j in range(4)] for i in range(4)]
    write(
        tmp_path / "distance.csv", "\n".join(",".join(str(d or diagonal) for d in r) for r in line)
    )
    network = load_network(tmp_path)
    assert network.distance.tolist() == line
    assert network.flow[3].tolist() == [2, 2, 2, 0]


def test_numeric_codes_beside_a_blank_diagonal_are_labels(tmp_path):
    write(tmp_path / "flow.csv", ",34,6,35\n34,,10,70\n6,20,,5\n35,30,60,\n")
    write(tmp_path / "distance.csv", ",35,6,34\n35,,450.5,900\n6,450.5,,1200\n34,900,1200,\n")
    network = load_network(tmp_path)
    assert network.names == ("34", "6", "35")
    assert_is_the_example(network)


def test_a_node_called_sum_is_kept(tmp_path):
    write(tmp_path / "flow.csv", FLOW_CSV.replace("Cork", "Sum"))
    write(tmp_path / "distance.csv", DISTANCE_CSV.replace("Cork", "Sum"))
    write(tmp_path / "failure.csv", "0,1\n0,25\n0\n")
    network = load_network(tmp_path)
    assert_is_the_example(network)
    assert network.columns["failure"].tolist() == [0.1, 0.25, 0]


def test_every_example_in_the_manual_is_the_same_network(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "network-files.md").read_text(encoding="utf-8")
    examples = re.findall(r'```text title="(\S+)"\n(.*?)```', page, re.S)
    assert len(examples) >= 9
    for number, (name, text) in enumerate(examples):
        folder = tmp_path / str(number)
        if name != "network.txt":
            write(folder / "flow.csv", FLOW_CSV)
        if name == "flow.csv":
            write(folder / "distance.csv", "0,5,4\n5,0,3\n4,3,0\n")
        write(folder / name, text)
        network = load_network(folder)
        assert network.flow.tolist() == FLOW, text
        assert network.distance.tolist() == [[0, 5, 4], [5, 0, 3], [4, 3, 0]], text
