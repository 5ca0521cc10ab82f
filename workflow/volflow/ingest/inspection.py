"""What `volflow inspect` prints: how a file is understood, and the config lines for it."""

import glob
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from volflow.config.sources import Kind
from volflow.errors import VolflowError
from volflow.ingest.advice import Advice
from volflow.ingest.ambiguity import NeedsHint, SeveralInstruments
from volflow.ingest.facts import Facts, facts_of
from volflow.ingest.findings import listed
from volflow.ingest.rows.kinds import guess_kind
from volflow.ingest.store.manifest import Ingested
from volflow.ingest.store.members import Members, parse_files
from volflow.ingest.store.naming import stem
from volflow.ingest.store.parts import ingest
from volflow.ingest.table.formats import open_tables

_OF_ALL = ("Members", "Span", "Left out")


def describe_file(path: Path, kind: Kind | None = None, sheet: str | None = None) -> str:
    """Describe a file, glob or folder. What is ambiguous is read one way and marked as a guess."""
    advice = Advice({"path": _pattern(path) if path.is_dir() else str(path)})
    if sheet is not None:
        advice.hints["sheet"] = int(sheet) if sheet.isdigit() and len(sheet) < 3 else sheet
    files = advice.source.files()
    kind = _settle_kind(kind, files, advice)
    many = Advice(dict(advice.hints), guessed=set(advice.guessed))
    with TemporaryDirectory() as name:
        folder = Path(name)
        members = _members(kind, many, folder) if len(files) > 1 and kind != "series" else None
        if members and members.are_contemporary():
            facts = _of_members(members, kind, many)
            return _report(facts, many.notes, many.lines("universes", kind))
        data = _ingest_guessing(kind, advice, folder / "one")
        facts, lines = facts_of(data, kind, advice), []
        if advice.several and kind != "series":
            members = members or _members(kind, many, folder)
            facts += [fact for fact in _of_members(members, kind, many) if fact[0] in _OF_ALL]
            lines = ["# All of them:", *many.lines("universes", kind), "# One of them:"]
    return _report(facts, advice.notes, lines + advice.lines("assets", kind, "_one" * bool(lines)))


def _report(facts: Facts, notes: list[str], config: list[str]) -> str:
    facts = facts + [("Note", note) for note in dict.fromkeys(notes)]
    lines = [f"{label + ':' if label else '':<10}{_printable(text)}" for label, text in facts]
    return "\n".join([*lines, "", *config])


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _pattern(folder: Path) -> str:
    """A glob for the commonest kind of file in a folder, at whatever depth it lies."""
    files = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    shown = [file for file in files if not any(step.startswith(".") for step in file.parts)]
    endings = Counter(file.name.removeprefix(stem(file.name)) for file in shown)
    if not endings:
        raise VolflowError(f"{folder} holds no file. Name a file, a glob or another folder.")
    ending = max(endings, key=lambda ending: (bool(ending), endings[ending], ending))
    shown = [file for file in shown if file.name.endswith(ending)]
    depths = {len(file.parts) for file in shown}
    steps = ["*"] * (depths.pop() - 1) if len(depths) == 1 else ["**"]
    # Trades and quotes often lie side by side, and one source is of one kind.
    mixed = all(any(word in file.name for file in shown) for word in ("trade", "quote"))
    return str(Path(glob.escape(str(folder)), *steps, f"*{'trade*' * mixed}{ending}"))


def _settle_kind(kind: Kind | None, files: list[Path], advice: Advice) -> Kind:
    """Go by the first file that can be opened, guessing at its sheet if it has several."""
    problems = []
    for file in files[:6]:
        try:
            try:
                next(open_tables(file, advice.source))
            except NeedsHint as problem:
                advice.guess(problem)
            return kind or guess_kind(file, advice.source)
        except VolflowError as error:
            problems.append(error)
    raise problems[0]


def _ingest_guessing(kind: Kind, advice: Advice, folder: Path) -> Ingested:
    while True:
        try:
            return ingest(kind, advice.source, None, folder)
        except NeedsHint as problem:
            advice.several |= isinstance(problem, SeveralInstruments)
            if not advice.guess(problem):
                raise


def _members(kind: Kind, advice: Advice, folder: Path) -> Members:
    """Read a universe, guessing at a hint for as long as most members need one."""
    while True:
        source = advice.source
        listing = parse_files(kind, source, None, source.files(), folder / "all", "")
        members = Members(kind, source, [listing])
        problems = [each for each in map(members.problem, members.names) if each]
        if 2 * len(problems) <= len(members.names):
            return members
        if not isinstance(problems[0], NeedsHint) or not advice.guess(problems[0]):
            return members


def _of_members(members: Members, kind: Kind, advice: Advice) -> Facts:
    problems = {name: problem for name in members.names if (problem := members.problem(name))}
    sound = {name: members.data(name) for name in members.names if name not in problems}
    if not sound:
        raise next(iter(problems.values()))
    name, example = max(sound.items(), key=lambda each: each[1].rows)
    first, last = ([getattr(data, end) for data in sound.values()] for end in ("first", "last"))
    facts = [
        ("Members", f"{len(members.names):,}: {listed(members.names, 10)}"),
        ("Span", f"{min(first):%Y-%m-%d} to {max(last):%Y-%m-%d}; "
         f"{sum(each.date() < max(last).date() for each in last):,} end earlier"),
    ]  # fmt: skip
    facts += [("Left out", f"{each}: {problems[each]}") for each in list(problems)[:5]]
    facts += [("Left out", f"{len(problems) - 5:,} more")] if len(problems) > 5 else []
    own = Advice(advice.hints, guessed=advice.guessed, member=name)
    facts += [
        ("Example", f"{name}, which the lines below are about"),
        *facts_of(example, kind, own),
    ]
    advice.notes += own.notes
    advice.asset |= {key: value for key, value in own.asset.items() if key != "start"}
    return facts
