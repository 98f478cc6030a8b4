"""What a plan holds, and how it is changed. `Plan` adds saving and running."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from jaxvine.analysis.grade import given_prevalences
from jaxvine.data.options import Options
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike
from jaxvine.findings import Finding, Remedy
from jaxvine.fitting.single import Recipe
from jaxvine.plan import keys
from jaxvine.plan.joining import exclusions, joined, reasons_of
from jaxvine.plan.keys import Mistake, Place, among
from jaxvine.plan.lines import Origin
from jaxvine.plan.values import Frozen, frozen, thawed
from jaxvine.presentation.quoting import quoted

MAIN = "Main analysis"


@dataclass(frozen=True)
class Analysis:
    """One analysis of a plan. `prespecified` is None where the authors have not said."""

    name: str
    prespecified: bool | None = None
    options: Mapping[str, Any] = field(default_factory=Frozen)

    def to_dict(self) -> dict[str, Any]:
        stated = {} if self.prespecified is None else {"prespecified": self.prespecified}
        return {"name": self.name, **stated, **thawed(self.options)}


@dataclass(frozen=True, init=False)
class Contents:
    file: Path
    settings: Mapping[str, Any]
    data: Mapping[str, Any]
    analyses: tuple[Analysis, ...]
    questions: tuple[Finding, ...]
    #: The text that it was read from, for the lines of errors.
    _origin: Origin | None = field(compare=False, repr=False)

    def __init__(
        self,
        file: PathLike,
        *,
        data: Mapping[str, Any] | None = None,
        analyses: Iterable[Analysis | Mapping[str, Any]] = (),
        questions: Iterable[Finding] = (),
        _origin: Origin | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(file, str | os.PathLike):
            raise InputError(
                f"A plan takes the path of a data file; got {type(file).__name__}. Save the "
                'studies first, as with jv.export(studies, "review.csv").'
            )
        # A frozen dataclass refuses plain assignment.
        fields = vars(self)
        fields |= {"file": Path(os.path.abspath(os.path.expanduser(file))), "_origin": _origin}
        with self._locating():
            fields["settings"] = keys.checked(settings, keys.SETTINGS, ())
            fields["data"] = keys.checked({} if data is None else data, keys.READING, ("data",))
            fields["analyses"] = _checked_analyses(analyses)
            fields["questions"] = tuple(map(_frozen_question, questions))
            self._check_values()

    def options(self, number: int = 0) -> dict[str, Any]:
        """All that applies to one analysis, by its number from 0, as plain arguments."""
        return self._options(number, ())

    def _options(self, number: int, without: Collection[str]) -> dict[str, Any]:
        """As if neither the analysis nor what it starts from had the keys `without`."""

        def kept(table: Mapping[str, Any]) -> dict[str, Any]:
            return {key: thawed(value) for key, value in table.items() if key not in without}

        own = kept(self.analyses[0].options)
        if number > 0:
            # The main analysis's subgroups, and their variances, are its alone.
            if own.pop("by", None) is not None:
                own.pop("variances", None)
            own = joined(own, kept(self.analyses[number].options), fixed=False)
        return joined(kept(self.settings) | kept(self.data), own, fixed=True)

    # Plans that differ from this one.

    def changed(self, **options: Any) -> Self:
        """With these keys set, each in its own place. None removes a key.

        Those of `read_studies` go to the data, and those of `fit` to the main analysis.
        """
        file = options.pop("file", self.file)
        main, *others = self.analyses
        own = among(options, [*keys.HEADING, *keys.ANALYSIS.keys() - keys.READING.keys()])
        data = among(options, keys.READING)
        settings = {key: value for key, value in options.items() if key not in own | data}
        return self._with(
            file=file,
            settings={**self.settings, **settings},
            data={**self.data, **data},
            analyses=[main.to_dict() | own, *others],
        )

    def with_remedy(self, remedy: Remedy) -> Self:
        """With a finding's remedy followed."""
        current = thawed({**self.settings, **self.analyses[0].options})
        current = {key: value for key, value in current.items() if key not in keys.READING}
        current |= thawed(self.data)
        options = thawed(remedy.options)
        if "exclude" in options:
            reasons = reasons_of(current.pop("exclude", None)) | reasons_of(options["exclude"])
            options["exclude"] = exclusions(reasons)
        return self.changed(**among(Remedy("", options).applied_to(current), options))

    def without_study(self, name: str, reason: str = "") -> Self:
        """With a study left out of every analysis."""
        return self.with_remedy(Remedy("", {"exclude": {name: reason}}))

    def with_analysis(self, name: str, prespecified: bool | None = None, **options: Any) -> Self:
        """With a further analysis, or with another in the place of the one that has this name."""
        by_name: dict[str, Any] = {analysis.name: analysis for analysis in self.analyses}
        by_name[name] = {"name": name, "prespecified": prespecified, **options}
        return self._with(analyses=list(by_name.values()))

    def without_analysis(self, name: str) -> Self:
        if name == self.analyses[0].name:
            raise InputError(f"{quoted(name)} is the main analysis. Change it instead.")
        check_choice("analysis", name, (analysis.name for analysis in self.analyses))
        return self._with(analyses=[one for one in self.analyses if one.name != name])

    def answered(self, question: Finding, choice: Remedy | None = None) -> Self:
        """Without one of its `questions`, and with one of that question's `remedies` followed."""
        plan = self._with(questions=[one for one in self.questions if one != question])
        return plan if choice is None else plan.with_remedy(choice)

    def _with(self, settings: Mapping[str, Any] | None = None, **parts: Any) -> Self:
        own = {name: getattr(self, name) for name in ("file", "data", "analyses", "questions")}
        plan = type(self)(**own | parts, **(self.settings if settings is None else settings))
        # The text's lines still hold while each analysis keeps its place.
        if [one.name for one in plan.analyses] == [one.name for one in self.analyses]:
            vars(plan)["_origin"] = self._origin
        return plan

    # Errors, and where they are.

    @contextmanager
    def _locating(self) -> Iterator[None]:
        """Puts its line, or else its analysis, before the text of a `Mistake`."""
        try:
            yield
        except Mistake as mistake:
            if self._origin:
                raise mistake.at(self._origin.locate(mistake.place)) from None
            if mistake.place[:1] == ("analysis",) and len(mistake.place) > 1:
                raise mistake.at(f"Analysis {int(mistake.place[1]) + 1} of the plan") from None
            raise InputError(mistake.finding) from None

    def _place_of(self, key: str | None, number: int) -> Place:
        """Where an analysis gets a key from. With no key, the analysis itself."""
        if key is None:
            return ("analysis", number)
        for source in (number, 0):
            if key in self.analyses[source].options:
                return ("analysis", source, key)
        return ("data", key) if key in self.data else (key,)

    def _check_values(self) -> None:
        """All that can be seen to be wrong without the data."""
        tables: dict[Place, Mapping[str, Any]] = {(): self.settings, ("data",): self.data}
        tables |= {("analysis", i): one.options for i, one in enumerate(self.analyses)}
        for place, table in tables.items():
            for key, value in thawed(table).items():
                try:
                    _check_alone(key, value)
                except InputError as error:
                    raise Mistake(error.finding, (*place, key)) from None
        for number in range(len(self.analyses)):
            self._check_together(number)

    def _check_together(self, number: int) -> None:
        def check(without: Collection[str] = ()) -> None:
            options = self._options(number, without)
            Options.of(reading_of(options))
            recipe_of(options)

        try:
            check()
        except InputError as error:
            own = self.analyses[number].options
            key = keys.culprit(error, check, [*own, *self.data] if number == 0 else own)
            raise Mistake(error.finding, self._place_of(key, number)) from None


def reading_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `read_studies` among an analysis's options."""
    reading = among(options, keys.READING)
    if "exclude" in reading:
        reading["exclude"] = list(reasons_of(reading["exclude"]))
    return reading


def recipe_of(options: Mapping[str, Any]) -> Recipe:
    return Recipe.of(**among(options, keys.FITTING.keys() - {"device"}))


def _check_alone(key: str, value: Any) -> None:
    if key in keys.READING:
        Options.of(reading_of({key: value}))
    elif key == "prevalences":
        given_prevalences(value)
    elif key == "curve":
        check_choice("curve", value, ("hsroc",))
    elif key == "tests":
        names = value.values() if isinstance(value, dict) else value
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"tests takes the tests' names as text; got {quoted(value)}.")


def _checked_analyses(given: Iterable[Analysis | Mapping[str, Any]]) -> tuple[Analysis, ...]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        text = "The analyses are a list of tables. In a file, each begins with [[analysis]]."
        raise Mistake(text, ("analysis",))
    found: dict[str, Analysis] = {}
    for number, one in enumerate(list(given) or [Analysis(MAIN)]):
        place = ("analysis", number)
        table = one.to_dict() if isinstance(one, Analysis) else one
        if number > 0 and isinstance(table, Mapping) and table.get("model", "") is None:
            table = {**table, "model": "one-test"}  # Left out, it would be the main analysis's.
        options = dict(keys.checked(table, keys.HEADING | keys.ANALYSIS, place))
        name = options.pop("name", "").strip() or (f"Analysis {number + 1}" if number else MAIN)
        if name in found:
            text = f"Two analyses are named {quoted(name)}. Give each its own name."
            raise Mistake(text, (*place, "name"))
        prespecified = options.pop("prespecified", None)
        found[name] = Analysis(name, prespecified, Frozen(options.items()))
    return tuple(found.values())


def _frozen_question(question: Finding) -> Finding:
    def each(remedies: Iterable[Remedy]) -> tuple[Remedy, ...]:
        return tuple(
            Remedy(one.action, frozen({k: v for k, v in one.options.items() if v is not None}))
            for one in remedies
        )

    question = Finding("open-question", question.text, question.remedies, True, question.templates)
    return replace(question, remedies=each(question.remedies), templates=each(question.templates))
