"""Lists the public interface. `python -m tests.interface` stores the list, after an addition."""

import dataclasses
import importlib
import inspect
import re
import sys
import typing
from pathlib import Path

import pydantic
import typer

import glmcred
from glmcred.cli.commands import app
from glmcred.pricing.spec import Spec

STORED = Path(__file__).with_name("interface.txt")
MODULES = ["glmcred", "glmcred.credibility", "glmcred.review"]
MODULES += ["glmcred.sklearn"] * Path(glmcred.__file__).with_name("sklearn.py").exists()

_CONSTRUCTED = {"GLM", "Bands", "Factor", "Interaction", "Linear", "RandomEffect", "Spline"}
_CONSTRUCTED |= {"Auto", "Smooth", "Spatial", "NegativeBinomial", "Tweedie", "CountLaw", "Plan", "GLMRegressor"}


def interface():
    library = [name + (_signature(member) if is_called(member) else "") for name, member in public().items()]
    return [*library, *_commands(), *dict.fromkeys(_spec_fields(Spec, "spec "))]


def public():
    """By name, what is exported, and the members of its classes. A member that is a field is None."""
    found = exported()
    for owner in classes():
        if issubclass(owner, Exception | str):
            continue
        fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
        own = [name for base in owner.__mro__ if _is_ours(base) for name in vars(base)]
        for name in sorted({*own, *fields}):
            member = getattr(owner, name, None)
            if not name.startswith("_") and (not inspect.isfunction(member) or _is_ours(member)):
                found[f"{owner.__name__}.{name}"] = member
    return found


def exported():
    modules = map(importlib.import_module, MODULES)
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def classes():
    """The exported classes, and those that public functions and methods return."""
    found = []
    for member in exported().values():
        found += [member] if inspect.isclass(member) else _returned(member)
    for position, owner in enumerate(found):
        if owner not in found[:position] and not issubclass(owner, Exception | str):
            found += [each for name in dir(owner) if name[0] != "_" for each in _returned(getattr(owner, name, None))]
    return list(dict.fromkeys(found))


def is_called(member):
    """A function, a method, or a class that users build themselves."""
    if inspect.isclass(member):
        return member.__name__ in _CONSTRUCTED
    return inspect.isfunction(member) or inspect.ismethod(member)


def _is_ours(member):
    return getattr(member, "__module__", "").startswith("glmcred.")


def _signature(function):
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def _returned(function):
    if not inspect.isfunction(function):
        return []
    names = re.findall(r"\w+", str(function.__annotations__.get("return", "")))
    found = [vars(sys.modules[function.__module__]).get(name) for name in names]
    return [each for each in found if inspect.isclass(each) and _is_ours(each)]


def _commands():
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        arguments = [parameter.name for parameter in command.params if parameter.param_type_name == "argument"]
        yield from (f"glmcred {name} argument {position} is {each}" for position, each in enumerate(arguments, 1))
        for parameter in command.params:
            flags = " ".join([*parameter.opts, *parameter.secondary_opts])
            yield f"glmcred {name} {flags}{' (required)' if parameter.required else ''}"
            yield from _default(f"glmcred {name} {flags}", parameter.default)


def _spec_fields(annotation, path):
    if inspect.isclass(annotation) and not typing.get_args(annotation) and issubclass(annotation, pydantic.BaseModel):
        for name, field in annotation.model_fields.items():
            choices = typing.get_args(field.annotation) if typing.get_origin(field.annotation) is typing.Literal else ()
            yield from [f"{path}{name} = {choice}" for choice in choices] or [path + name]
            yield from _default(path + name, field.default)
            yield from _spec_fields(field.annotation, f"{path}{name}.")
    else:
        for argument in typing.get_args(annotation):
            yield from _spec_fields(argument, path)


def _default(setting, value):
    if isinstance(value, str | int | float | Path):
        yield f"{setting} is by default {value}"


if __name__ == "__main__":
    STORED.write_text("\n".join(interface()) + "\n", encoding="utf-8", newline="\n")
