"""Describes the public interface as plain data, so that two releases can be compared."""

import dataclasses
import inspect

import typer.main

import safe_ogd
from safe_ogd.cli.commands import app


def parameters(function):
    """`*name` can only be given by keyword, and `name=` may be left out."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "..."}
    return [
        marks.get(part.kind.name, "") + name + ("" if part.default is part.empty else "=")
        for name, part in inspect.signature(function).parameters.items()
    ]


def flags(command):
    return [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]


def surface():
    """The parameters of each function, class and method, the other attributes, and each command's flags."""
    found = {}
    for name in safe_ogd.__all__:
        value = getattr(safe_ogd, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            found[f"{name} is a"] = [base.__name__ for base in value.__mro__]
            continue
        found[f"{name}()"] = parameters(value)
        if inspect.isclass(value):
            members = {key: member for key, member in inspect.getmembers(value) if key[0] != "_"}
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            found[f"{name} has"] = sorted({*members, *(field.name for field in fields)})
            methods = {k: v for k, v in members.items() if inspect.isfunction(v) or inspect.ismethod(v)}
            found |= {f"{name}.{key}()": parameters(method) for key, method in methods.items()}
            if awaited := [key for key, method in methods.items() if inspect.iscoroutinefunction(method)]:
                found[f"{name} awaits"] = awaited
    program = typer.main.get_command(app)
    found["safe-ogd"] = flags(program)
    for name, command in program.commands.items():
        found[f"safe-ogd {name}"] = flags(command)
    return found
