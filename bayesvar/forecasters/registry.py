"""From a name such as `as` or `riskmetrics(decay=0.97)` to a forecaster."""

import ast
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from bayesvar.checks import check_choice
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.combinations import ensemble
from bayesvar.imports import import_late

# A builder's keyword arguments, all with defaults, are the options of its model.
Builder = Callable[..., Forecaster]
# The subpackages that have `BUILDERS`, in the order in which they are listed and searched.
FAMILIES = ("caviar", "har", "empirical", "volatility", "regression")
MVMQ = "mvmq"  # of several series, and so no `Forecaster`
WITHOUT_JAX = ("empirical", "regression")
_COMBINATIONS: dict[str, Builder] = {"ensemble": ensemble}


def builders_of(family: str) -> dict[str, Builder]:
    return dict(import_late(f"bayesvar.forecasters.{family}").BUILDERS)


class _Builders(Mapping[str, Builder]):
    """Every model's builder. A look-up imports JAX only if the model needs it."""

    def __getitem__(self, name: str) -> Builder:
        if name in _COMBINATIONS:
            return _COMBINATIONS[name]
        for family in (*WITHOUT_JAX, *FAMILIES):
            if name in (own := builders_of(family)):
                return own[name]
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        for family in FAMILIES:
            yield from builders_of(family)
        yield from _COMBINATIONS

    def __len__(self) -> int:
        return sum(1 for _ in self)


BUILDERS = _Builders()


def option_defaults(name: str) -> dict[str, Any]:
    parameters = inspect.signature(BUILDERS[name]).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters}


def get_forecaster(model: Any, options: Mapping[str, Any] | None = None) -> Forecaster:
    """The forecaster that `model` names. Its `name` names it again, options included."""
    if isinstance(model, Forecaster):
        if options and not model.registered:
            raise InputError(f"{model.name} takes no options; got {', '.join(options)}.")
        return get_forecaster(model.name, options) if options else model
    name, given = _parse(model)
    given |= options or {}
    defaults = option_defaults(name)
    for option in given:
        if not defaults:
            raise InputError(f"{name} takes no options; got {option}. Check the spelling.")
        check_choice(f"option of {name}:", option, defaults)
    changed = {key: _plain(given[key]) for key in defaults if key in given}
    if own := _own_models(given.get("members")):
        members = tuple(own.get(member, member) for member in changed["members"])
        return replace(BUILDERS[name](**changed | {"members": members}), name=_named(name, changed))
    if any(v == defaults[k] and type(v) is not type(defaults[k]) for k, v in changed.items()):
        BUILDERS[name](**changed)  # True equals 1, but only the builder knows if it may stand for 1
    return _build(name, repr({k: v for k, v in changed.items() if v != defaults[k]}))


def spelled_out(name: str) -> tuple[str, dict[str, Any]]:
    """A model's bare name and all its options, which mean the same if a default ever changes."""
    bare, given = _parse(name)
    return bare, option_defaults(bare) | given


def get_forecasters(models: list[Any], options: Mapping[str, Any]) -> list[Forecaster]:
    """Distinct forecasters, each with those of `options` that it has."""
    known = [{} if isinstance(m, Forecaster) else option_defaults(_parse(m)[0]) for m in models]
    unknown = {k: v for k, v in options.items() if not any(k in own for own in known)}
    forecasters = (
        get_forecaster(model, unknown | {k: v for k, v in options.items() if k in own})
        for model, own in zip(models, known, strict=True)
    )
    distinct: dict[str, Forecaster] = {}
    for forecaster in forecasters:
        if distinct.setdefault(forecaster.name, forecaster) is not forecaster:
            raise InputError(f"Two models are named {forecaster.name}. Rename your own.")
    return list(distinct.values())


@cache
def _build(name: str, options: str) -> Forecaster:
    """Built once, because compiled programs are kept by the identity of their model."""
    changed = ast.literal_eval(options)
    return replace(BUILDERS[name](**changed), name=_named(name, changed), registered=True)


def _named(name: str, options: Mapping[str, Any]) -> str:
    defaults = option_defaults(name)
    listed = ", ".join(f"{key}={x!r}" for key, x in options.items() if x != defaults[key])
    return f"{name}({listed})" if listed else name


def _own_models(members: Any) -> dict[str, Forecaster]:
    """The user's own models among the members of a combination, by name."""
    members = members if isinstance(members, list | tuple) else ()
    own = {m.name: m for m in members if isinstance(m, Forecaster) and not m.registered}
    for member in members:
        name = member.name if isinstance(member, Forecaster) else str(member)
        if own.get(name, member) is not member:
            raise InputError(f"Two models are named {name}. Rename your own.")
    return own


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        value = tuple(x.name if isinstance(x, Forecaster) else x for x in value)
    try:
        return ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        raise InputError(
            f"A model's option is a finite number, a word or a list of them; got {value!r}."
        ) from None


def _parse(text: Any) -> tuple[str, dict[str, Any]]:
    name, bracket, rest = text.partition("(") if isinstance(text, str) else (text, "", "")
    name = name.strip() if bracket else name
    if isinstance(name, str) and name == MVMQ:
        raise InputError(
            "mvmq is a model of several series at once, with no options. In Python, use "
            "bayesvar.fit(frame, 'mvmq'), and that fit's forecast() and backtest()."
        )
    if not (isinstance(name, str) and name in BUILDERS):
        check_choice("model", name, BUILDERS)
    if not bracket:
        return name, {}
    try:
        call = ast.parse(f"model({rest.strip()}", mode="eval").body
        if not isinstance(call, ast.Call) or call.args:
            raise ValueError
        return name, {
            str(option.arg): option.value.id
            if isinstance(option.value, ast.Name)
            else ast.literal_eval(option.value)
            for option in call.keywords
        }
    except (SyntaxError, ValueError):
        raise InputError(
            f"Cannot read the options in {text!r}. Write them as {name}(option=value, ...)."
        ) from None
