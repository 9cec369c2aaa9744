"""Lists the public interface. For a release, save what it prints as tests/fixtures/interface-COMMIT.json."""

import inspect
import json

import click

import sparecast
from sparecast.cli import sparecast as commands


def parameters(function):
    """Those that may be given by position, in order, the others, and those with no default."""
    listed = [parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"]
    return {
        "positional": [parameter.name for parameter in listed if parameter.kind is parameter.POSITIONAL_OR_KEYWORD],
        "keywords": [parameter.name for parameter in listed if parameter.kind is parameter.KEYWORD_ONLY],
        "required": [
            parameter.name
            for parameter in listed
            if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
        ],
    }


def interface():
    calls, names = {}, []
    for name in sparecast.__all__:
        thing = getattr(sparecast, name)
        members = dict(inspect.getmembers(thing)) if inspect.isclass(thing) else {}
        public = {name: thing} | {f"{name}.{key}": member for key, member in members.items() if key[0] != "_"}
        calls |= {key: parameters(member) for key, member in public.items() if inspect.isfunction(member)}
        names += public
    for name, command in commands.commands.items():
        for parameter in command.get_params(click.Context(command)):
            names += [f"sparecast {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts)]
    return {"names": sorted(names), "calls": calls}


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
