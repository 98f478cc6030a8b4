"""The design of a simulation study: read, and checked in full before any work starts."""

import hashlib
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice, check_whole
from jaxvine.examples import FOLDER
from jaxvine.files import PathLike
from jaxvine.fitting.single import Recipe
from jaxvine.fitting.storage import plain
from jaxvine.kinds import KindModel, as_kind, choose_model
from jaxvine.kinds.drawing import Layout
from jaxvine.kinds.enrolment import COHORT
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.quoting import quoted
from jaxvine.simulation.draw import simulate

VERSION = 1
SHIPPED = ("paper",)
_MODEL_KEYS = ("model", "margin", "copula", "root", "truncated", "prevalence")
_KEYS = {
    "design": ("version", "seed", "replicates", "scenario", "model"),
    "scenario": ("name", *_MODEL_KEYS, "parameters", "n_studies", "sizes", "non_evaluable"),
    "model": (
        "name",
        *_MODEL_KEYS,
        "quadrature",
        "nodes",
        "penalised",
        "level",
        "restarts",
        "scenarios",
    ),
}


@dataclass(frozen=True)
class Scenario:
    name: str
    model: KindModel
    working: np.ndarray
    #: The arguments of `simulate`.
    arguments: dict[str, Any]
    #: The models to fit to it, by name.
    recipes: dict[str, Recipe]
    #: Each of those, bound to the scenario's tests or thresholds.
    fitted: Mapping[str, KindModel]

    def draw(self, seed: int, replicate: int) -> Studies:
        """The data depend only on the seed, the scenario and the replicate."""
        name = int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:8])
        return simulate(**self.arguments, seed=np.random.SeedSequence([seed, name, replicate]))


@dataclass(frozen=True)
class Design:
    seed: int
    replicates: int
    scenarios: tuple[Scenario, ...]
    #: What was read, as plain values. Equal designs have equal contents.
    content: dict[str, Any]


def read_design(source: PathLike | Mapping[str, Any], replicates: int | None = None) -> Design:
    """From a TOML file, the name of a shipped design, or a mapping of the same shape."""
    content = plain(dict(source) if isinstance(source, Mapping) else _load(source))
    content = {
        "version": VERSION,
        **content,
        **({} if replicates is None else {"replicates": replicates}),
    }
    if content["version"] != VERSION:
        raise InputError(
            f"The design has format version {content['version']!r}, and this jaxvine reads up to "
            f"{VERSION}. Upgrade jaxvine."
        )
    faults: list[str] = []

    def checked(place: str, check: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return check(*arguments)
        except InputError as error:
            faults.append(f"  {place}: {error}")

    checked("design", _check_keys, "design", content)
    seed = checked("seed", check_whole, "seed", content.get("seed"), 0)
    count = checked("replicates", check_whole, "replicates", content.get("replicates"), 1, 10**8)
    truths, models = (
        checked(kind, _named, kind, content.get(kind)) or {} for kind in ("scenario", "model")
    )
    recipes = {
        name: checked(f"model {quoted(name)}", _recipe, entry, truths)
        for name, entry in models.items()
    }
    scenarios = [
        checked(f"scenario {quoted(name)}", _scenario, name, entry, models, recipes)
        for name, entry in truths.items()
    ]
    if faults:
        raise InputError("\n".join(["The design has mistakes:", *faults]))
    return Design(seed, count, tuple(scenarios), content)


def _load(source: PathLike) -> dict[str, Any]:
    path = Path(source)
    if str(source) in SHIPPED and not path.is_file():
        path = FOLDER / f"{source}.toml"
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"Cannot read {source}: {error.strerror}. Give a TOML file, or 'paper' for the "
            "paper's design."
        ) from error
    except ValueError as error:
        raise InputError(f"{source} is not valid TOML in UTF-8: {error}.") from error


def _check_keys(kind: str, entry: Mapping[str, Any]) -> None:
    for key in entry:
        check_choice("key", key, _KEYS[kind])


def _named(kind: str, entries: Any) -> dict[str, dict[str, Any]]:
    if not (entries and isinstance(entries, list) and all(isinstance(e, dict) for e in entries)):
        raise InputError(f"Give one or more tables, each headed [[{kind}]].")
    names = [str(entry.get("name", f"{kind} {i}")) for i, entry in enumerate(entries, 1)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The name {quoted(repeated[0])} is used twice. Give each its own.")
    return dict(zip(names, entries, strict=True))


def _targets(entry: Mapping[str, Any]) -> list[Any] | None:
    chosen = entry.get("scenarios")
    return chosen if chosen is None or isinstance(chosen, list) else [chosen]


def _recipe(entry: dict[str, Any], scenarios: Mapping[str, Any]) -> Recipe:
    _check_keys("model", entry)
    for name in _targets(entry) or ():
        check_choice("scenario", name, scenarios)
    options = {key: entry[key] for key in entry if key not in ("name", "scenarios")}
    # A simulated study that lacks a group does so by chance.
    is_asked = as_kind(entry.get("model")).takes_enrolled
    return Recipe.of(**options, enrolled=COHORT if is_asked else None)


def _scenario(
    name: str, entry: dict[str, Any], models: Mapping[str, Any], recipes: Mapping[str, Recipe]
) -> Scenario:
    _check_keys("scenario", entry)
    chosen = choose_model(**{key: entry[key] for key in _MODEL_KEYS if key in entry})
    layout, random = Layout(*map(entry.get, Layout._fields)), np.random.default_rng(0)
    model, working, rows = chosen.kind.truth(chosen.shape, entry.get("parameters"), layout, random)
    check_whole("The number of studies", len(set(rows.labels)), MIN_STUDIES)
    own = {key: recipes[key] for key in models if name in (_targets(models[key]) or [name])}
    if models and not own:
        raise InputError("No model is fitted to it. Add it to a model's scenarios, or remove it.")
    fitted = {key: recipe.request.bind(rows) for key, recipe in own.items() if recipe}
    arguments = {key: value for key, value in entry.items() if key != "name"}
    return Scenario(name, model, working, arguments, own, fitted)
