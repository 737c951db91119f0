"""Printed tables as LaTeX, for \\input in a paper."""

import re
from collections.abc import Iterable, Iterator

from hubgrid.export.printed import Printed
from hubgrid.wording import one_line

PREAMBLE = (
    "% Needs \\usepackage{booktabs,longtable}.\n"
    "% Names in scripts other than Latin need XeLaTeX or LuaLaTeX, and a font that has them.\n"
)
LINE_CHARACTERS = 100
"""About what fits across a page in footnote size."""
ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # After \\ or a rule, LaTeX would take [ or * for an argument.
    | {character: "{" + character + "}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": r"\textendash{}",
        "†": r"$^\dagger$",
        "∞": r"$\infty$",
        "α": r"$\alpha$",
        "Φ": r"$\Phi$",
    }
)


def escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text).translate(ESCAPES))


def as_latex(tables: Iterable[Printed]) -> str:
    return "\n".join([PREAMBLE, *("\n".join(_lines(table)) + "\n" for table in tables)])


def _lines(table: Printed) -> Iterator[str]:
    alignment = "".join("l" if column.is_text else "r" for column in table.columns)
    width = sum(max(map(len, [column.title, *column.cells])) + 1 for column in table.columns)
    size = r"\footnotesize" if width <= LINE_CHARACTERS else r"\scriptsize"
    yield rf"\begingroup{size}\setlength{{\tabcolsep}}{{3pt}}"
    yield rf"\begin{{longtable}}{{{alignment}}}"
    yield rf"\caption{{{escaped(f'{table.caption}. {table.note}')}}} \\"
    yield from _head(table)
    yield r"\endfirsthead"
    yield from _head(table)
    yield from (r"\endhead", r"\bottomrule", r"\endfoot")
    yield from map(_row, table.rows)
    yield from (r"\end{longtable}", r"\endgroup")


def _head(table: Printed) -> Iterator[str]:
    yield r"\toprule"
    if table.groups:
        spans = (rf"\multicolumn{{{width}}}{{c}}{{{escaped(x)}}}" for x, width in table.groups)
        yield " & ".join(spans) + r" \\"
    start = 1
    for name, width in table.groups:
        if name:
            yield rf"\cmidrule(lr){{{start}-{start + width - 1}}}"
        start += width
    yield _row(column.title for column in table.columns)
    yield r"\midrule"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"
