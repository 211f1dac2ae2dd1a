"""A strategy's parameters: from text to the types that its constructor names, and back to text."""

import inspect
from collections.abc import Callable, Mapping
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from tradenet.core.trading.values import parse_number, plain, quoted
from tradenet.errors import BadInput
from tradenet.strategy.interface import Strategy
from tradenet.suggestions import hint

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def parse_parameters(kind: type[Strategy], settings: Mapping[str, object]) -> dict[str, object]:
    """Check settings against the constructor. Text is converted, and any other value is passed as it is."""
    parameters = {name: parse_setting(kind, name, value) for name, value in settings.items()}
    for name, each in _declared(kind.__init__).items():
        if each.default is each.empty and name not in settings:
            raise BadInput(f"{kind.__name__} has no default for {name}: give it with --set {name}=VALUE")
    return parameters


def parse_setting(kind: type[Strategy], name: str, value: object) -> object:
    declared = _declared(kind.__init__)
    if name not in declared:
        raise BadInput(f"{kind.__name__} has no parameter {quoted(name)}; {hint(name, declared)}")
    return _convert(value, _type_of(declared[name]), name) if isinstance(value, str) else value


def parameters_of(strategy: Strategy) -> dict[str, str]:
    """All of a strategy's parameters, defaults included, as text that is the same in every run."""
    arguments, named = strategy._arguments
    bound = inspect.signature(type(strategy).__init__).bind(strategy, *arguments, **named)
    bound.apply_defaults()
    return {name: written(value, name) for name, value in list(bound.arguments.items())[1:]}


@lru_cache(64)
def _declared(constructor: Callable[..., None]) -> dict[str, inspect.Parameter]:
    try:
        signature = inspect.signature(constructor, eval_str=True)
    except NameError:  # A type that only a type checker imports. The defaults show the types.
        signature = inspect.signature(constructor)
    parameters = list(signature.parameters.values())[1:]
    return {
        each.name: each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }


def _type_of(parameter: inspect.Parameter) -> Any:
    if parameter.annotation is not parameter.empty and not isinstance(parameter.annotation, str):
        return parameter.annotation
    return str if parameter.default in (parameter.empty, None) else type(parameter.default)


def _convert(text: str, kind: Any, name: str) -> object:
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return None if NoneType in parts and text.lower() == "none" else _convert_to_any(text, parts, name)
    if origin in (tuple, list) and parts:
        return origin(_convert(item.strip(), parts[0], name) for item in text.split(","))
    if origin is Literal:
        return _choose(text, {str(part): part for part in parts}, name)
    if kind is bool:
        return _choose(text.lower(), _TRUTHS, name)
    if isinstance(kind, type) and issubclass(kind, Enum):
        return _choose(text, {str(member.value): member for member in kind}, name)
    if kind in (int, float, Decimal):
        number = parse_number(text, name)
        if kind is int and number != number.to_integral_value():
            raise BadInput(f"{name} {quoted(text)} is not a whole number")
        return kind(number)
    if kind is str or (isinstance(kind, type) and issubclass(kind, PurePath)):
        return kind(text)
    raise BadInput(f"{name} is a {getattr(kind, '__name__', kind)}, which cannot be set from text")


def _convert_to_any(text: str, kinds: tuple[Any, ...], name: str) -> object:
    refusals = []
    for kind in kinds:
        try:
            return _convert(text, kind, name)
        except BadInput as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _choose(text: str, choices: Mapping[str, object], name: str) -> object:
    text = text if text in choices else next((each for each in choices if each.lower() == text.lower()), text)
    if text not in choices:
        raise BadInput(f"{name} {quoted(text)} is not one of {', '.join(choices)}")
    return choices[text]


def written(value: object, name: str) -> str:
    """A parameter's value as text that is the same in every run."""
    match value:
        case Enum():
            return written(value.value, name)
        case bool() | None:
            return str(value).lower()
        case int() | float() | Decimal():
            return plain(Decimal(str(value)).normalize())
        case tuple() | list():
            return ",".join(written(item, name) for item in value)
        case set() | frozenset():
            return ",".join(sorted(written(item, name) for item in value))
        case dict():
            return ",".join(sorted(f"{key}={written(item, name)}" for key, item in value.items()))
    if " at 0x" in repr(value) and not isinstance(value, str):
        raise BadInput(f"the parameter {name} goes into the ids of orders, and is written anew in every run")
    return str(value)
