import pytest

from instances.errors import InputError
from instances.text import read_text
from tests.support.network_files import write

TEXT = 'name = "İzmir تهران"\n[grid]\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_every_unicode_form_gives_the_same_text(encoding, line_end, tmp_path):
    path = write(tmp_path / "study.toml", TEXT.replace("\n", line_end), encoding)
    assert read_text(path) == read_text(path, "cp1254") == TEXT


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("İzmir,Ağrı,Muş", "cp1254"),
        ("Ankara,İSTANBUL,Bursa", "cp1254"),
        ("تهران,مشهد,قم", "cp1256"),
        ("Zürich,Genève,São Paulo", "cp1252"),
        ("SÃO PAULO,Rio", "cp1252"),
        ("A Coruña,Madrid", "cp1252"),
        ("Reykjavík,Hafnarfjörður", "cp1252"),
        ("Costs – in £,A,B", "cp1252"),
        ("Plzeň,Brno", "cp1250"),
        ("Łódź,Kraków", "cp1250"),
        ("Москва,Казань,Омск", "cp1251"),
    ],
)
def test_a_code_page_is_known_by_the_names_it_spells(names, encoding, tmp_path):
    text = f"{names}\n0,1,2\n"
    assert read_text(write(tmp_path / "flow.csv", text, encoding)) == text


@pytest.mark.parametrize(("names", "encoding"), [("東京,大阪", "cp932"), ("Qèq,B", "cp1252")])
def test_a_code_page_in_doubt_is_asked_for(names, encoding, tmp_path):
    path = write(tmp_path / "flow.csv", f"title\n{names}\n", encoding)
    with pytest.raises(InputError, match=r"flow\.csv, line 2: .* --encoding "):
        read_text(path)
    assert read_text(path, encoding) == f"title\n{names}\n"


def test_what_is_not_a_text_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_one_stray_byte_in_utf8_is_shown_by_its_line(tmp_path):
    (path := tmp_path / "nodes.csv").write_bytes("Ağrı\nİzmir\n".encode() + b"K\xf6ln\n")
    with pytest.raises(InputError, match="line 3: a letter is in another encoding"):
        read_text(path)
