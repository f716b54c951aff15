"""Prints the manual's reference of the commands, from their declarations."""

import inspect

import click

from stein_pipeline.cli import main

HEAD = """# Commands

Each command is typed after `stein-pipeline`, and prints this help with `--help`. Where CONFIG is
left out, it is `config.yaml`, then `config/config.yaml`, and else the quick sweep.

Bad input ends a command with one message and the exit status 2. Any other failure has the status 1.
"""


def _row(option: click.Option) -> str:
    flags = " / ".join([*option.opts, *option.secondary_opts])
    meaning = option.help or ""
    if isinstance(option.type, click.Choice):
        meaning += f" One of {', '.join(f'`{x}`' for x in option.type.choices)}."
    elif not option.is_flag:
        flags += f" {option.metavar or 'N'}"
    if option.show_default:
        meaning += f" The default is `{option.default}`."
    meaning = meaning.replace("|", "\\|").replace("<", "&lt;")
    return f"| `{flags}` | {' '.join(meaning.split())} |"


def _section(name: str, command: click.Command) -> str:
    arguments = command.collect_usage_pieces(click.Context(command))
    parts = [f"## {name}", f"`stein-pipeline {name} {' '.join(arguments)}`"]
    parts.append(inspect.cleandoc(command.help or ""))
    if options := [x for x in command.params if isinstance(x, click.Option)]:
        parts.append("\n".join(["| Option | Meaning |", "| --- | --- |", *map(_row, options)]))
    return "\n\n".join(parts)


def reference() -> str:
    return "\n".join([HEAD, *(f"{_section(*item)}\n" for item in main.commands.items())])


if __name__ == "__main__":
    print(reference(), end="")
