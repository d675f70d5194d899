"""The mark book as files, and as a table on the terminal."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from gridsense_bench.report.formats import as_csv
from gridsense_bench.report.tables import printable
from gridsense_bench.report.terminal import plain_table
from gridsense_bench.workflows.mark.book import MarkBook
from gridsense_env.core.errors import listing, notify
from gridsense_env.core.files import write_atomically

_FIX = "Close it if it is open in a spreadsheet, or give another --out."
_LONGEST_STEM = 60
_LEAD = ("lead", "low", "high")
_LOST = ("not marked", "cannot be read")  # uses of a file that someone should look at


def write_book(book: MarkBook, out: Path) -> None:
    def write(name: str, content: bytes) -> None:
        write_atomically(out / name, content, fix=_FIX)

    rows = book.marks.to_dict("records")
    stems = list(_stems(rows))
    _set_aside_others(out, stems)
    for row, stem, log in zip(rows, stems, book.logs, strict=True):
        write(f"feedback/{stem}.txt", "\n".join(map(printable, _feedback(book, row))).encode())
        write(f"logs/{stem}.log", log)
    marks = book.marks.assign(feedback=[f"feedback/{stem}.txt" for stem in stems]).round(5)
    # With this signature, Excel reads names such as Müller rightly.
    write("marks.csv", as_csv(marks).encode("utf-8-sig"))
    write("files.csv", as_csv(book.files).encode("utf-8-sig"))


def _set_aside_others(out: Path, stems: list[str]) -> None:
    """What an earlier run wrote for other students must not be sent out with the rest."""
    stale = [file.stem for file in out.glob("feedback/*.txt") if file.stem not in stems]
    for name in (one for stem in stale for one in (f"feedback/{stem}.txt", f"logs/{stem}.log")):
        if (out / name).is_file():
            write_atomically(out / "earlier" / name, (out / name).read_bytes(), fix=_FIX)
            (out / name).unlink()
    if stale:
        notify([f"The earlier feedback of {listing(sorted(stale))} is moved to {out / 'earlier'}."])


def _stems(rows: list[dict[str, Any]]) -> Iterator[str]:
    """File names that any system takes, and that differ even where case does not count."""
    taken = set()
    for row in rows:
        name = f"{row['student']} {row['id']}" if row["id"] != row["student"] else row["student"]
        stem = plain = re.sub(r"[^\w-]+", "_", name).strip("_")[:_LONGEST_STEM] or "student"
        copies = 1
        while stem.casefold() in taken:
            stem = f"{plain}_{(copies := copies + 1)}"
        taken.add(stem.casefold())
        yield stem


def _feedback(book: MarkBook, row: dict[str, Any]) -> Iterator[str]:
    """It names no other student and no seed, and leaves suspicions to the instructor."""
    yield from (f"{row['student']}: {row['mark']}", "")
    if row["class"]:
        yield f"We played the class {row['class']} of {row['file']}."
    yield from filter(None, [row["notes"], row["error"]])
    if row["error"]:
        yield "Mend this, and try your file with `gridsense mark FILE` before you hand it in."
    else:
        score = book.written(row[book.metric])
        yield f"Its {book.metric_name} over {book.episodes} episodes was {score}."
        yield from ("", "Your lead over each agent to beat, with its 95% interval:")
        for mark, agent in book.thresholds.items():
            lead, low, high = (book.written(row[f"{mark}_{part}"], "+") for part in _LEAD)
            unmet = "ahead of you" if row[f"{mark}_high"] < 0 else "a tie"
            verdict = "beaten" if row[f"{mark}_met"] else unmet
            yield f"  {mark}: {lead} ({low} to {high}); {agent} is {verdict}"
        if row["constant"]:
            yield ""
            yield "It polled the same meters nearly all the time, which earns no mark. Explore."
    yield ""


def print_book(book: MarkBook) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = 1000  # a file or a pipe has no edge to wrap at
    rows = book.marks.sort_values(book.metric, ascending=False, kind="stable").to_dict("records")
    head = ["Student", "Class", "Mark", book.metric_name.capitalize(), "Rank", "Remarks"]
    console.print(plain_table(head, [list(map(printable, _cells(book, row))) for row in rows]))
    lines = [
        f"{mark}: beat {agent} ({book.written(book.rival_scores[mark])})"
        for mark, agent in book.thresholds.items()
    ]
    lost = book.files[book.files["use"].str.startswith(_LOST)]
    lines += [f"{entry.file}: {entry.use}" for entry in lost.itertuples()]
    console.print(Text("\n" + "\n".join(map(printable, lines))), soft_wrap=True)


def _cells(book: MarkBook, row: dict[str, Any]) -> list[str]:
    if row["error"]:
        return [row["student"], row["class"], row["mark"], "", "", row["error"]]
    remarks = [
        "constant" * row["constant"],
        row["same_play_as"] and f"same play as {row['same_play_as']}",
        "imports built-in agents" * row["uses_built_in"],
        row["notes"],
    ]
    rank = "-".join(map(str, dict.fromkeys([row["rank"], row["worst_rank"]])))
    score, remark = book.written(row[book.metric]), "; ".join(filter(None, remarks))
    return [row["student"], row["class"], row["mark"], score, rank, remark]
