"""Tables as CSV, Markdown and LaTeX. Whatever a user named an agent, it stays text."""

import re
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from gridsense_bench.report.tables import Cell, Number, Table, as_number, printable

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after a line's end, LaTeX would read these two as its arguments
        "*": "{*}",
        "±": r"\ensuremath{\pm}",  # the text symbols may come as bitmaps, which journals refuse
        "–": "--",
        "µ": r"\ensuremath{\mu}",
    }
)
_LATEX_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßœčćěłńňőřśšůűźżž"


def as_csv(table: pd.DataFrame) -> str:
    texts = table.select_dtypes(["object", "string"]).columns
    safe = table.assign(**{column: table[column].map(_no_formula) for column in texts})
    return str(safe.rename(columns=_no_formula).to_csv(index=False, lineterminator="\n"))


def _no_formula(cell: object) -> object:
    return _as_text(cell) if isinstance(cell, str) else cell


@lru_cache(maxsize=2**14)  # a table of violations repeats its cells in every episode
def _as_text(cell: str) -> str:
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_markdown(tables: list[Table], notes: list[str]) -> str:
    blocks = []
    for table in tables:
        own = [*table.set_apart, *table.notes]
        blocks += [f"### {_markdown(table.title)}", _markdown(table.key), markdown_grid(table)]
        blocks.append("\n".join(f"- {_markdown(note)}" for note in own))
    return "\n\n".join(filter(None, [*blocks, _markdown(" ".join(notes))])) + "\n"


def markdown_grid(table: Table, *, names_as_code: bool = False) -> str:

    def written(head: str, cell: Cell) -> str:
        if isinstance(cell, Number):
            return str(replace(cell, value=f"**{cell.value}**") if cell.bold else cell)
        return f"`{cell}`" if names_as_code and head == table.names else _markdown(cell)

    rows = [map(_markdown, table.columns), *(map(written, table.columns, r) for r in table.rows)]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    rule = "".join("|--:" if numeric else "|---" for numeric in table.numeric) + "|"
    return "\n".join([lines[0], rule, *lines[1:]])


def _markdown(text: str) -> str:
    # Brackets alone make no link, so intervals stay readable in the source.
    escaped = re.sub(r"([\\`*_|~$#]|(?<=\])[(\[:])", r"\\\1", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_latex(tables: list[Table], notes: list[str], name: str) -> str:
    """Each has a short caption, and the label tab:`name`-1 and so on. Notes become comments."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}.", *(f"% {note}" for note in notes)]
    for number, table in enumerate(tables, start=1):
        caption = " ".join(filter(None, [f"{table.title}.", table.key, *table.set_apart]))
        lines += [
            "",
            *(f"% {note}" for note in table.notes),
            r"\begin{table*}",
            rf"\caption{{{_latex(caption)}}}",
            rf"\label{{tab:{name}-{number}}}",
            r"\smallskip\centering",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *_tabular(table),
            "}",
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"


def _tabular(table: Table) -> list[str]:
    """Values and their intervals take a column each, so that the decimal points line up."""
    kinds, columns = "", []
    for (head, cells), numeric in zip(table.columns.items(), table.numeric, strict=True):
        numbers = list(map(as_number, cells))
        write = _latex_number if numeric else _latex
        values = [rf"\textbf{{{write(n.value)}}}" if n.bold else write(n.value) for n in numbers]
        if any(one.margin for one in numbers):
            kinds += r"r@{\,}l"
            pairs = zip(values, numbers, strict=True)
            values = [rf"{value} & {{\scriptsize {write(one.margin)}}}" for value, one in pairs]
            columns.append([rf"\multicolumn{{2}}{{c}}{{{_latex(head)}}}", *values])
        else:
            kinds += "r" if numeric else "l"
            columns.append([_latex(head), *values])
    heads, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    rules = {0, *table.sections}
    body = ["\\midrule\n" * (at in rules) + row for at, row in enumerate(rows)]
    return [
        rf"\begin{{tabular}}{{{kinds}}}",
        r"\toprule",
        heads,
        *body,
        r"\bottomrule",
        r"\end{tabular}%",
    ]


def _latex_number(text: str) -> str:
    return _latex(text).replace("-", r"\ensuremath{-}")


def _latex(text: str) -> str:
    """Beyond the accented letters that every LaTeX has, a character appears as its number."""

    def known(match: re.Match[str]) -> str:
        return match[0] if match[0].lower() in _LATEX_LETTERS else f"(U+{ord(match[0]):04X})"

    return re.sub(r"[^ -~]", known, text.translate(_LATEX))
