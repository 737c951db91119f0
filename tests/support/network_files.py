"""Random networks, written in every layout and spelling that the readers accept."""

import csv
import io
import random
from dataclasses import dataclass

import numpy as np
from openpyxl import Workbook

NAMES = {
    "cp1252": [
        "Zürich",
        "São Paulo",
        "Málaga",
        "New York",
        "Köln",
        "St. Louis",
        "Oslo",
        "Paris 15",
    ],
    "cp1254": ["İzmir", "Ağrı", "Şanlıurfa", "Muş", "Çorum", "Iğdır", "Ankara", "Eskişehir"],
    "cp1256": ["تهران", "مشهد", "اصفهان", "کرج", "قم", "اهواز", "بندر عباس", "گرگان"],
    "ascii": ["A", "B", "C", "D", "X", "I", "J", "NA"],
}
PERSIAN_DIGITS = str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹")
LAYOUTS = ("bare", "labelled", "two headers", "numbered", "header only", "labels only", "list")


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def write_workbook(path, sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(path)
    return path


@dataclass
class Sample:
    names: list
    code_page: str
    flow: np.ndarray
    distance: np.ndarray


def random_sample(rng: random.Random) -> Sample:
    n, code_page = rng.randint(3, 8), rng.choice(list(NAMES))

    def matrix():
        digits = rng.choice([0, 2])
        values = np.array([round(rng.uniform(10, 9000), digits) for _ in range(n * n)])
        values = values.reshape(n, n) * (1 - np.eye(n))
        return np.maximum(values, values.T) if rng.random() < 0.5 else values

    return Sample(rng.sample(NAMES[code_page], n), code_page, matrix(), matrix())


def table_rows(rng, role, matrix, names, layout, shuffle):
    """Rows of names and floats, with a title, totals, blank rows and so on by chance."""
    n = len(names)
    down, across = list(range(n)), list(range(n))
    half = rng.choice([None, "lower", "upper"]) if (matrix == matrix.T).all() else None
    diagonal = rng.choice([0.0, 0.0, "", "-", "–"])
    if layout in ("header only", "labels only") and half and diagonal == "":
        diagonal = 0.0
    if shuffle:
        rng.shuffle(down)
        across = down if half or layout.endswith("only") else rng.sample(down, n)

    def cell(row, column):
        if (half == "lower" and column > row) or (half == "upper" and column < row):
            return ""
        i, j = down[row], across[column]
        return diagonal if i == j else float(matrix[i, j])

    def respelled(node):
        name = names[node]
        return rng.choice([name, f" {name}  ", name.replace(" ", "  "), name.upper()])

    cells = [[cell(row, column) for column in range(n)] for row in range(n)]
    if layout == "list":
        rows = [
            [respelled(down[row]), respelled(across[column]), cells[row][column]]
            for row in range(n)
            for column in range(n)
            if cells[row][column] != ""
        ]
        heading = rng.choice([["origin", "destination", role], ["From", "To", "Value"], None])
        rows = [heading, *rows] if heading else rows
    else:
        sides = [[respelled(i), i + 1] for i in down]
        heads = [[respelled(j) for j in across], [j + 1 for j in across]]
        if not half and rng.random() < 0.3:
            ordered = matrix[np.ix_(down, across)]
            cells = [[*row, float(total)] for row, total in zip(cells, ordered.sum(1), strict=True)]
            cells.append([*map(float, ordered.sum(0)), float(ordered.sum())])
            label = rng.choice(["Total", "TOPLAM", "All"])
            sides.append([label, ""])
            heads = [[*heads[0], label], [*heads[1], ""]]
        rows = _with_margins(rng, cells, sides, heads, layout)
    if rng.random() < 0.3:
        rows = [[rng.choice([f"Table of {role}s", f"{role} in 2020, both ways"])], [], *rows]
    if rng.random() < 0.3:
        rows.insert(rng.randint(0, len(rows)), rng.choice([[], ["", "", ""]]))
    if rng.random() < 0.2:
        rows += [[], ["Source: own survey"]]
    return rows


def _with_margins(rng, cells, sides, heads, layout):
    corner = rng.choice(["", "from/to", "City"])
    kept = {"labelled": [0], "labels only": [0], "two headers": [0, 1], "numbered": [1]}
    rows = [
        [side[index] for index in kept.get(layout, [])] + row
        for side, row in zip(sides, cells, strict=True)
    ]
    if layout == "two headers":
        return [["", "", *heads[0]], ["Name", "ID", *heads[1]], *rows]
    if layout in ("labelled", "numbered"):
        return [[corner, *heads[layout == "numbered"]], *rows]
    return [heads[0], *rows] if layout == "header only" else rows


def as_text(rng, rows, code_page, decimal):
    """The file's bytes, in a dialect and an encoding drawn by chance."""
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", code_page, code_page])
    delimiter = rng.choice(",;\t")
    marks = ["", " ", ","] if decimal == "." else ["", " "] if delimiter == "," else ["", " ", "."]
    group = rng.choice(marks)
    persian = encoding.startswith("utf") and rng.random() < 0.3

    def spelled(cell):
        if isinstance(cell, str):
            return cell
        text = f"{cell:,.2f}".removesuffix(".00").translate({44: group, 46: decimal})
        return text.translate(PERSIAN_DIGITS) if persian else text

    text = io.StringIO()
    dialect = {"delimiter": delimiter, "lineterminator": rng.choice(["\n", "\r\n", "\r"])}
    csv.writer(text, **dialect).writerows([map(spelled, row) for row in rows])
    return text.getvalue().encode("utf-8" if encoding == "ascii" else encoding)


def mutated(rng, data):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 1, 1, 5, 40, len(data)])
        junk = [b"", b"", b"\n", b",", b";", b'"', b"-", b"nan", b"1e999", b"\xff", b"\0", b"Total"]
        data = data[:start] + rng.choice([*junk, data[:start], rng.randbytes(2)]) + data[end:]
    return data
