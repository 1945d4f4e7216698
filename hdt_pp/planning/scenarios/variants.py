"""Multiplies the scenarios by the sweep and the Monte Carlo draws into a list of runs."""

import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hdt_pp.checks import number
from hdt_pp.errors import InputError, suggestion
from hdt_pp.limits import check_scenarios
from hdt_pp.planning.scenarios.edits import EDITS
from hdt_pp.planning.settings import known_keys, listed

RESERVED_KEYWORDS = ("rng", "profiles")


@dataclass(frozen=True)
class Step:
    """One edit: a kind with its table of plain data, or a function."""

    place: str
    kind: str | None  # None for a function
    content: Any
    uses: frozenset[str]  # parameters of the sweep, and reserved keywords

    def filled(self, parameters: Mapping[str, Any]) -> Any:
        """The content with each "$name" replaced by that parameter's value."""
        return _filled(self.content, parameters)


@dataclass(frozen=True)
class Variant:
    """One run: a scenario at one point of the sweep, in one draw."""

    scenario: str
    steps: tuple[Step, ...]
    parameters: dict[str, Any]
    draw: int | None  # None where nothing is random

    @property
    def label(self) -> str:
        return labelled(self.scenario, self.parameters)


def in_text(parameters: Mapping[str, Any]) -> str:
    """Such as "size = 0.05, cable = NAYY"."""
    shown = {
        name: value if isinstance(value, str | bool) else f"{value:g}" for name, value in parameters.items()
    }
    return ", ".join(f"{name} = {value}" for name, value in shown.items())


def labelled(scenario: str, parameters: Mapping[str, Any]) -> str:
    return f"{scenario} ({in_text(parameters)})" if parameters else scenario


def _placeholder(value: Any) -> str | None:
    named = isinstance(value, str) and value.startswith("$") and value[1:].isidentifier()
    return value[1:] if named else None


def _placeholders(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _placeholders(item)
    elif name := _placeholder(value):
        yield name


def _filled(value: Any, parameters: Mapping[str, Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _filled(item, parameters) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_filled(item, parameters) for item in value]
    name = _placeholder(value)
    return value if name is None else parameters[name]


def _function_step(function: Callable[..., Any], swept: list[str], place: str) -> Step:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        parameters = []
    if not parameters:
        raise InputError(f"{place}: its function must take the net as its first argument.")
    uses = set()
    for parameter in parameters[1:]:
        if parameter.name in (*swept, *RESERVED_KEYWORDS):
            uses.add(parameter.name)
        elif parameter.kind is parameter.VAR_KEYWORD:
            uses.update(swept)
        elif parameter.default is parameter.empty and parameter.kind is not parameter.VAR_POSITIONAL:
            hint = suggestion(parameter.name, [*swept, *RESERVED_KEYWORDS])
            raise InputError(f"{place}: its function needs {parameter.name!r}, which is not swept. {hint}")
    return Step(place, None, function, frozenset(uses))


def read_steps(scenario: Any, swept: list[str], place: str) -> tuple[Step, ...]:
    """The edits of a scenario, which is None, a function, a table of edits, or a list of those."""
    if scenario is None:
        return ()
    if isinstance(scenario, list | tuple):
        return tuple(step for part in scenario for step in read_steps(part, swept, place))
    if isinstance(scenario, Mapping) and "bus" in scenario and "std_types" in scenario:
        raise InputError(f"{place} is a net. Give the edits, or a function that makes them.")
    if not isinstance(scenario, Mapping) and callable(scenario):
        return (_function_step(scenario, swept, place),)
    steps = []
    for kind, entries in known_keys(scenario, EDITS, place).items():
        for entry in entries if isinstance(entries, list | tuple) else [entries]:
            uses = set(_placeholders(entry))
            for name in sorted(uses.difference(swept)):
                raise InputError(f"{place}, {kind}: the sweep has no {name!r}. {suggestion(name, swept)}")
            steps.append(Step(f"{place}, {kind}", kind, entry, frozenset(uses | _random(kind))))
    return tuple(steps)


def _random(kind: str) -> set[str]:
    return {"rng"} if kind == "scatter" else set()


def _read_sweep(sweep: Any) -> dict[str, list[Any]]:
    if sweep is not None and not isinstance(sweep, Mapping):
        raise InputError('sweep must give each parameter its values, such as {"size": [0.05, 0.1]}.')
    values = {}
    for name, given in (sweep or {}).items():
        if not isinstance(name, str) or not name.isidentifier() or name in RESERVED_KEYWORDS:
            raise InputError(f"sweep: {name!r} cannot name a parameter. Use a word such as 'size_mva'.")
        values[name] = listed(given)
        plain = all(isinstance(one, str | numbers.Real) and one == one for one in values[name])
        if not values[name] or not plain or len(set(values[name])) < len(values[name]):
            raise InputError(f"sweep, {name}: give a list of different numbers or texts.")
    return values


class Variants:
    """All the runs. A scenario is repeated only for the parameters that it uses, and drawn only if random."""

    def __init__(self, scenarios: Any, common: Any = None, sweep: Any = None, draws: Any = 1) -> None:
        if not isinstance(scenarios, Mapping) or not scenarios:
            raise InputError('scenarios must name each scenario, such as {"as it is": None, "HDT": edits}.')
        for name in scenarios:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"scenarios: {name!r} cannot name a scenario. Use a text.")
        self.sweep = _read_sweep(sweep)
        draws = number(draws, "draws", int, at_least=1)
        self.common = read_steps(common, list(self.sweep), "common")
        if any(step.kind == "investment" for step in self.common):
            raise InputError("common: these edits are not priced. Put investment into a scenario.")
        steps = {
            name: read_steps(edits, list(self.sweep), f"Scenario {name!r}")
            for name, edits in scenarios.items()
        }
        uses = {name: _used(self.common + own) for name, own in steps.items()}
        used = set().union(*uses.values())
        for name in self.sweep:
            if name not in used:
                raise InputError(f'sweep: no scenario uses {name!r}. Write "${name}" in an edit, or drop it.')
        if draws > 1 and "rng" not in used:
            raise InputError(f"draws is {draws}, but nothing is random. Add a scatter edit, or drop draws.")
        # A parameter of the common edits is a condition that all scenarios face; the others are choices.
        self.conditions = [name for name in self.sweep if name in _used(self.common)]
        self.random = "rng" in used

        axes = {
            name: (
                {key: values for key, values in self.sweep.items() if key in keys},
                range(draws) if "rng" in keys else [None],
            )
            for name, keys in uses.items()
        }
        total = sum(math.prod(map(len, points.values())) * len(drawn) for points, drawn in axes.values())
        check_scenarios("The study", total)
        self.runs = [
            Variant(name, steps[name], dict(zip(points, point, strict=True)), draw)
            for name, (points, drawn) in axes.items()
            for point in itertools.product(*points.values())
            for draw in drawn
        ]


def _used(steps: tuple[Step, ...]) -> set[str]:
    return {name for step in steps for name in step.uses}
