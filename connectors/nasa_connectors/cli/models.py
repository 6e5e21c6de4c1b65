"""From `--model` and `--set` to a factory of models. No text is ever evaluated as code."""

import ast
import contextlib
import copy
import difflib
import importlib
import inspect
import math
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import nasa_stream
from nasa_connectors.errors import Refusal

_LEARNERS = {
    "classifier": "NASAClassifier",
    "regressor": "NASARegressor",
    "multiclass": "NASAMulticlassClassifier",
}
_WORDS = {"true": True, "false": False, "none": None, "null": None, "inf": math.inf}
_EXPRESSION = re.compile(r"[\w.]*\(|[\[{\"']")


def model_factory(name: str, settings: Iterable[str] = ()) -> Callable[[], Any]:
    """Give a function that makes a new model.

    Parameters
    ----------
    name
        ``classifier``, ``regressor``, ``multiclass``, a name from `nasa_stream.problems`, or
        ``package.module:factory``.
    settings
        The model's arguments, each as ``key=value``.
    """
    maker = _find(name)
    arguments = _arguments(settings)
    if not callable(maker):
        if arguments:
            raise Refusal(f"--set needs a function or a class, and {name} is a finished model")
        return lambda: copy.deepcopy(maker)

    _check_switches(maker, arguments)

    def factory() -> Any:
        return _call(maker, name, [], arguments)

    return factory


def _find(name: str) -> Any:
    if name in _LEARNERS:
        return getattr(nasa_stream, _LEARNERS[name])
    if ":" in name:
        return _import(name)
    problems = nasa_stream.problems.BY_NAME
    if name not in problems:
        known = [*_LEARNERS, *problems]
        raise Refusal(f"no model is named {name!r}; {_choices(name, known)} or module:factory")
    return problems[name]


def _import(name: str) -> Any:
    module, _, path = name.partition(":")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # last, so that a file here shadows no package
    try:
        found = importlib.import_module(module)
        for attribute in path.split("."):
            found = getattr(found, attribute)
    except Exception as error:
        raise Refusal(f"cannot load --model {name}: {type(error).__name__}: {error}") from error
    return found


def _call(maker: Callable[..., Any], name: str, positional: list, keywords: dict[str, Any]) -> Any:
    try:
        return maker(*positional, **keywords)
    except Exception as error:
        parameters = inspect.signature(maker).parameters
        if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            for key in keywords:
                if key not in parameters:
                    choices = _choices(key, parameters)
                    raise Refusal(f"{name} has no setting {key!r}; {choices}") from error
        advice = " (give it with --set KEY=VALUE)" if "required" in str(error) else ""
        raise Refusal(f"cannot make {name}: {error}{advice}") from error


def _check_switches(maker: Callable[..., Any], arguments: dict[str, Any]) -> None:
    """Refuse text such as "no" for an argument that is true or false: Python takes it as true."""
    with contextlib.suppress(ValueError):  # a built-in may have no signature
        for key, parameter in inspect.signature(maker).parameters.items():
            if isinstance(parameter.default, bool) and isinstance(arguments.get(key), str):
                raise Refusal(f"--set {key} takes true or false, not {arguments[key]!r}")


def _choices(wrong: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(wrong, list(known), n=1)
    guess = f"did you mean {close[0]!r}? " if close else ""
    return f"{guess}choose from {', '.join(known) or 'none'}"


def _arguments(settings: Iterable[str]) -> dict[str, Any]:
    arguments = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise Refusal(f"--set takes KEY=VALUE, not {setting!r}")
        arguments[key.strip().replace("-", "_")] = _parse(text.strip())
    return arguments


def _parse(text: str) -> Any:
    """Read a number, a word, a literal, or a call of a set, an objective or a schedule."""
    if not _EXPRESSION.match(text):
        for read in (int, float):
            try:
                return read(text)
            except ValueError:
                continue
        return _WORDS.get(text.lower(), text)
    try:
        return _build(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        raise Refusal(
            f"cannot read the --set value {text!r}: {getattr(error, 'msg', error)}; "
            "write a value such as 0.5, f1, [1, 2] or Box(lower={'price': -5})"
        ) from error


def _build(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(word):
            return _WORDS.get(word.lower(), word)
        case ast.UnaryOp(ast.USub(), operand):
            return -_build(operand)
        case ast.List(items):
            return [_build(item) for item in items]
        case ast.Tuple(items):
            return tuple(_build(item) for item in items)
        case ast.Dict(keys, items):
            return {_build(key): _build(item) for key, item in zip(keys, items, strict=True)}
        case ast.Call(
            ast.Name(name) | ast.Attribute(ast.Name("sets" | "objectives" | "schedules"), name),
            positional,
            keywords,
        ):
            named = {keyword.arg or "**": _build(keyword.value) for keyword in keywords}
            return _call(_building_block(name), name, [_build(a) for a in positional], named)
    raise ValueError("only literals, sets, objectives and schedules are allowed")


def _building_block(name: str) -> type:
    known: dict[str, type] = {}
    for home in ("sets", "objectives", "schedules"):
        module = getattr(nasa_stream, home)
        public = {key: getattr(module, key) for key in module.__all__}
        known |= {key: value for key, value in public.items() if isinstance(value, type)}
        if name in known:
            return known[name]
    raise Refusal(f"--set knows no {name}(); {_choices(name, known)}")
