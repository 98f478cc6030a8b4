"""A plan as TOML text. Reading one runs nothing and opens no other file."""

import os
import textwrap
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomlkit

from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.findings import Finding, Remedy
from jaxvine.plan import keys
from jaxvine.plan.contents import Analysis, Contents
from jaxvine.plan.keys import LIST, TABLE, TEXT, WHOLE, Mistake, Place
from jaxvine.plan.lines import Origin
from jaxvine.plan.values import thawed
from jaxvine.presentation.quoting import printable, quoted

VERSION = 1
#: In characters. A plan of a hundred analyses has about a twentieth of that.
LONGEST = 200_000
OPEN = "?"
_QUESTION = {"ask": (TEXT,), "answer": (TEXT, WHOLE), "choices": (LIST,), "hints": (LIST,)}
_CHOICE = {"do": (TEXT,), "with": (TABLE,)}
_WIDTH = 100

AnyPlan = TypeVar("AnyPlan", bound=Contents)


# Reading.


def from_toml(cls: type[AnyPlan], text: str, folder: PathLike, name: str) -> AnyPlan:
    if len(text) > LONGEST:
        raise InputError(f"{name} has over {LONGEST:,} characters, which no plan has. Check it.")
    origin = Origin(name, text.removeprefix("\ufeff"))
    try:
        content = tomllib.loads(origin.text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{name} is not valid TOML: {error}. Text needs double quotes, a path needs / in the "
            "place of \\, and a key stands once in its table."
        ) from None
    try:
        _check_version(content.pop("version", None))
        data, analyses = content.pop("data", {}), content.pop("analysis", [])
        asked = _questions(content.pop("question", []))
        settings = keys.checked(content, keys.SETTINGS, ())
        data = dict(keys.checked(data, {"file": (TEXT,)} | keys.READING, ("data",)))
        if not data.get("file") or "\0" in data["file"]:
            raise Mistake('Name the studies\' file under [data]: file = "review.xlsx".', ("data",))
    except Mistake as mistake:
        raise mistake.at(origin.locate(mistake.place)) from None
    file = Path(folder, os.path.expanduser(data.pop("file")))
    questions = [question for question, choice in asked if choice is None]
    plan = cls(file, data=data, analyses=analyses, questions=questions, _origin=origin, **settings)
    for number, (_, choice) in enumerate(asked):
        try:
            plan = plan if choice is None else plan.with_remedy(choice)
        except InputError as error:
            raise Mistake(error.finding).at(origin.locate(("question", number))) from None
    return plan


def _check_version(version: Any) -> None:
    if version is None:
        raise Mistake(f"A plan begins with version = {VERSION}. Add that line at the top.")
    if type(version) is not int or version < 1:
        raise Mistake(
            f"Unknown version {quoted(version)}. Write version = {VERSION}.", ("version",)
        )
    if version > VERSION:
        text = f"This plan has version {version}, and this jaxvine reads up to version {VERSION}."
        raise Mistake(f"{text} Upgrade jaxvine.", ("version",))


def _questions(tables: Any) -> list[tuple[Finding, Remedy | None]]:
    """Each question, with the choice that answers it, if it has been answered."""
    if not isinstance(tables, list):
        raise Mistake("Each question begins with [[question]].", ("question",))
    found = []
    for number, given in enumerate(tables):
        place = ("question", number)
        table = keys.checked(given, _QUESTION, place)
        choices, hints = (_choices(table, key, place) for key in ("choices", "hints"))
        question = Finding("open-question", table.get("ask", ""), choices, templates=hints)
        by_number = {str(i): choice for i, choice in enumerate(choices, 1)}
        answer = str(table.get("answer", OPEN))
        if answer != OPEN and answer not in by_number:
            text = f"The answer is the number of a choice, from 1 to {len(choices)}"
            if not choices:
                text = "This question has no choices. Settle it in the plan, and delete it"
            raise Mistake(f"{text}; got {quoted(answer)}.", (*place, "answer"))
        found.append((question, by_number.get(answer)))
    return found


def _choices(question: Mapping[str, Any], key: str, place: Place) -> tuple[Remedy, ...]:
    tables = (keys.checked(one, _CHOICE, (*place, key)) for one in question.get(key, ()))
    return tuple(Remedy(one.get("do", ""), one.get("with", {})) for one in tables)


# Writing.


def to_toml(
    plan: Contents, folder: PathLike | None, comments: Mapping[str, Iterable[str]] | None = None
) -> str:
    """The data's path is relative to `folder`, or with None is its name alone.

    `comments` has lines for these places: "top", "settings", "data", "above main", "main" and
    "end".
    """
    lines = {place: list(own) for place, own in (comments or {}).items()}
    data = {"file": _relative(plan.file, folder), **plan.data}
    # A long table is easier to read, and to add to, with a line for each entry.
    apart = {key: data.pop(key) for key in ("columns", "exclude") if _is_long_table(data.get(key))}
    main, *others = map(analysis_lines, plan.analyses)
    blocks = [
        lines.get("top", []),
        [f"version = {VERSION}", *pairs(plan.settings), *lines.get("settings", [])],
        *map(_question_lines, plan.questions),
        ["[data]", *pairs(data), *lines.get("data", [])],
        *([f"[data.{key}]", *pairs(table)] for key, table in apart.items()),
        [*lines.get("above main", []), *main, *lines.get("main", [])],
        *others,
        lines.get("end", []),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _is_long_table(value: Any) -> bool:
    return isinstance(value, Mapping) and len(inline(value)) > _WIDTH - 12


def _relative(file: Path, folder: PathLike | None) -> str:
    if folder is None:
        return file.name
    if Path(os.path.abspath(folder)).parts[:2] != file.parts[:2]:
        return file.as_posix()  # They share only the root, so they will not move together.
    return Path(os.path.relpath(file, folder)).as_posix()


def analysis_lines(analysis: Analysis) -> list[str]:
    return ["[[analysis]]", *pairs(analysis.to_dict())]


def _question_lines(question: Finding) -> list[str]:
    how = "put the number of your choice in the place of the question mark"
    if not question.remedies:
        how = "settle it under [data], and then delete it"
    lines = [f"# OPEN QUESTION. The plan will not run until you {how}.", "[[question]]"]
    lines += pairs({"ask": question.text, "answer": OPEN})
    for key, remedies in (("choices", question.remedies), ("hints", question.templates)):
        entries = [f"  {inline({'do': one.action, 'with': one.options})}," for one in remedies]
        if key == "choices":
            entries = [f"{entry}  # {number}" for number, entry in enumerate(entries, 1)]
        if entries:
            lines += [f"{key} = [", *entries, "]"]
    return lines


def pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {inline(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if tomlkit.key(key).is_bare() else inline(key)  # type: ignore[attr-defined]


def inline(value: Any) -> str:
    """A value as TOML on one line."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(pairs(value))} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, str) and printable(value) != value:
        # tomlkit writes some control characters as only TOML 1.1 allows, and others as they are.
        return '"{}"'.format("".join(map(_escaped, value)))
    return tomlkit.item(value).as_string()


def _escaped(character: str) -> str:
    is_plain = printable(character) == character and character not in '"\\'
    return character if is_plain else f"\\u{ord(character):04x}"


def as_keys(options: Mapping[str, Any]) -> str:
    """A remedy's options as they are typed in a plan."""
    if options.get("model", "") is None:
        options = {**options, "model": "one-test"}
    return ", ".join(pairs(thawed(options)))


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH - 2)]
