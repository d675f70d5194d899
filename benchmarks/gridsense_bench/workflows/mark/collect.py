"""From a folder of downloads to each student's files, with an account of every file."""

import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gridsense_bench.contenders.bundle import gather
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.files import is_file
from gridsense_env.core.text import decoded

CODE = (".py", ".ipynb")
# How platforms name a download. Sorted by name, a student's later attempt comes last.
_PLATFORMS = {
    "Moodle": r"(?P<name>.+?)_(?P<id>\d+)_assignsubmission_[a-z]+_?(?P<file>.*)",
    "Blackboard": r".+_(?P<name>(?P<id>[^_]+))_attempt_\d{4}(-\d\d){5}_?(?P<file>.*)",
    "Canvas": r"(?P<name>[^_]+)_(?:LATE_|late_)?(?P<id>\d{3,})_\d{3,}_(?P<file>.+)",
}
_CLUTTER = ("__MACOSX", "__pycache__", "Thumbs.db", "desktop.ini")
_MOST_UNZIPPED_BYTES = 500_000_000
_BAD_ZIP = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


@dataclass
class FileEntry:
    """A line of the account."""

    file: str
    student: str = ""
    use: str = ""


@dataclass
class HandIn:
    """One student's files, copied to `folder` under the names that the student gave them."""

    student: str
    id: str
    folder: Path
    files: dict[Path, FileEntry] = field(default_factory=dict)  # by the path of the copy
    notes: list[str] = field(default_factory=list)


class Collection:
    """A student is a subfolder, a loose code file or zip, or the files that a platform names so."""

    def __init__(self, source: Path, scratch: Path, *, skip: Path) -> None:
        self.account: list[FileEntry] = []
        self._scratch, self._skip = scratch, skip.resolve()
        self._hand_ins: dict[tuple[str, str], HandIn] = {}
        entries = self._entries(source)
        helpers = _helpers(entries)
        for entry in entries:
            self._sort(entry, helpers.get(entry, []))
        if not self._hand_ins:
            raise ArgumentError(
                f"{source} holds no hand-in. Give each student a .py file, a notebook, a zip or a "
                "folder in it, or name the zip that your learning platform gave you."
            )

    @property
    def hand_ins(self) -> list[HandIn]:
        return list(self._hand_ins.values())

    def _entries(self, source: Path) -> list[Path]:
        try:
            if source.suffix.lower() in CODE and source.is_file():
                return [source]
            if source.suffix.lower() == ".zip" and source.is_file():
                source = _class_folder(_unzipped(source, self._scratch / "download"))
            return sorted(source.iterdir())
        except _BAD_ZIP as error:
            reason = getattr(error, "strerror", None) or error
            raise ArgumentError(
                f"Cannot read {source}: {reason}. Name the folder or the zip of the hand-ins."
            ) from error

    def _sort(self, entry: Path, users: list[Path]) -> None:
        if entry.resolve() == self._skip:
            return
        if named := _named_by_platform(entry):
            hand_in = self._hand_in(named["name"], named["id"])
            own_name = named["file"] if named["file"].strip(".") else entry.name
            self._copy(entry, entry.name, hand_in, "" if entry.is_dir() else own_name)
        elif users:
            self.account.append(FileEntry(entry.name, ", ".join(u.stem for u in users), "helper"))
        elif entry.name.startswith((".", "_")):
            self.account.append(FileEntry(entry.name, use="skipped: its name starts with . or _"))
        elif entry.is_dir():
            self._copy(entry, entry.name, self._hand_in(entry.name), "")
        elif entry.suffix.lower() in (*CODE, ".zip"):
            hand_in = self._hand_in(entry.stem)
            self._copy(entry, entry.name, hand_in, entry.name)
            for name, content in _needs(entry).items():
                (hand_in.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (hand_in.folder / name).write_bytes(content)
        else:
            self.account.append(FileEntry(entry.name, use="not marked: no .py, .ipynb or .zip"))

    def _hand_in(self, student: str, id_: str = "") -> HandIn:
        folder = self._scratch / str(len(self._hand_ins))
        return self._hand_ins.setdefault((student, id_), HandIn(student, id_, folder))

    def _copy(self, source: Path, shown: str, hand_in: HandIn, name: str) -> None:
        entry, target = FileEntry(shown, hand_in.student), hand_in.folder / name
        try:
            if _is_clutter(source):
                entry.use = "skipped: hidden"
            elif source.is_dir() and not source.is_symlink():
                for child in sorted(source.iterdir()):
                    self._copy(child, f"{shown}/{child.name}", hand_in, str(Path(name, child.name)))
                return
            elif source.suffix.lower() == ".zip" and ".zip/" not in shown.lower():
                inside = _unzipped(source, self._scratch / f"zip-{len(self.account)}")
                self.account.append(FileEntry(shown, hand_in.student, "unzipped"))
                self._copy(inside, shown, hand_in, str(Path(name).parent))
                return
            else:
                target.parent.mkdir(parents=True, exist_ok=True)
                if target.suffix.lower() in CODE:
                    target = target.with_suffix(target.suffix.lower())
                    target.write_bytes(_as_python_reads(source.read_bytes(), shown))
                else:
                    shutil.copyfile(source, target)
                if target in hand_in.files:
                    hand_in.files.pop(target).use = "replaced by a later file of the same name"
                hand_in.files[target] = entry
        except _BAD_ZIP as error:
            entry.use = f"cannot be read: {getattr(error, 'strerror', None) or error}"
            hand_in.notes.append(f"{source.name} {entry.use}.")
        self.account.append(entry)


def _named_by_platform(entry: Path) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(one, entry.name) for one in _PLATFORMS.values())), None)


def _is_clutter(entry: Path) -> bool:
    return entry.name.startswith(".") or entry.name in _CLUTTER


def _as_python_reads(code: bytes, name: str) -> bytes:
    """That is as UTF-8, unless its first lines name another encoding."""
    return code if re.match(rb"(.*\n)?#.*coding[:=]", code) else decoded(code, name).encode()


def _class_folder(top: Path) -> Path:
    """Compressing a folder of hand-ins puts them one level down. A lone student's folder stays."""
    entries = [entry for entry in top.iterdir() if not _is_clutter(entry)]
    if len(entries) != 1 or not entries[0].is_dir() or _named_by_platform(entries[0]):
        return top
    inner = _class_folder(entries[0])
    inside = [entry for entry in inner.iterdir() if not _is_clutter(entry)]
    hand_ins = {one for one in inside if one.is_dir() or one.suffix.lower() in (*CODE, ".zip")}
    is_class = len(hand_ins - _helpers(inside).keys()) > 1 or any(map(_named_by_platform, inside))
    return inner if is_class else top


def _unzipped(archive: Path, folder: Path) -> Path:
    with zipfile.ZipFile(archive) as opened:
        if sum(member.file_size for member in opened.infolist()) > _MOST_UNZIPPED_BYTES:
            raise ValueError(f"it unzips to more than {_MOST_UNZIPPED_BYTES // 10**6} MB")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        opened.extractall(folder)  # which keeps every member inside the folder
    return folder


def _needs(file: Path) -> dict[str, bytes]:
    """The other files beside a loose Python file that it imports or names."""
    try:
        bundle = gather(file.parent, [file] if file.suffix == ".py" and is_file(file) else [])
    except ArgumentError:  # the copy fails too, and is accounted for
        return {}
    return {name: text for name, text in (bundle.data | bundle.code).items() if name != file.name}


def _helpers(entries: list[Path]) -> dict[Path, list[Path]]:
    """The loose files that hold no agent and serve others, with those whom they serve."""

    def served() -> Iterator[tuple[Path, Path]]:
        for user in entries:
            for name, content in _needs(user).items():
                if b"def act" not in content and b"gridsense_agents" not in content:
                    yield user.parent / Path(name).parts[0], user

    helpers: dict[Path, list[Path]] = {}
    for helper, user in dict.fromkeys(served()):
        helpers.setdefault(helper, []).append(user)
    return helpers
