"""A MkDocs hook that writes the reference of the command line from the commands themselves."""

import inspect
from collections import defaultdict
from html import escape

import click

from dr_opt._cli.main import cli

SHARED_BY = 4
"""An option that so many commands have is described once, after them all."""


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api/commands.md":
        return markdown
    root = click.Context(cli, info_name="dr-opt", **cli.context_settings)
    contexts = {
        name: click.Context(command, root, name)
        for name in cli.list_commands(root)
        if not (command := cli.get_command(root, name)).hidden
    }
    users = defaultdict(list)
    for name, context in contexts.items():
        for option in _options(context):
            users[option].append(name)
    markdown = markdown.replace("<!-- commands -->", "\n".join(_commands(contexts, users)))
    return markdown.replace("<!-- shared options -->", "\n".join(_shared(contexts, users)))


def _commands(contexts, users):
    for name, context in contexts.items():
        usage = " ".join(["dr-opt", name, *context.command.collect_usage_pieces(context)])
        yield f"## {name}\n\n```text\n{usage}\n```\n"
        yield escape(inspect.cleandoc(context.command.help), quote=False) + "\n"
        yield from _table([one for one in _options(context) if len(users[one]) < SHARED_BY])


def _shared(contexts, users):
    groups = defaultdict(list)
    for option, names in users.items():
        if len(names) >= SHARED_BY:
            groups[tuple(names)].append(option)
    for names, options in groups.items():
        which = "every command" if len(names) == len(contexts) else f"`{'`, `'.join(names)}`"
        yield f"For {which}:\n"
        yield from _table(options)


def _options(context):
    """Each option's flags and its help, as `--help` prints them."""
    options = (one for one in context.command.params if isinstance(one, click.Option))
    return [record for one in options if (record := one.get_help_record(context))]


def _table(options):
    if options:
        yield "| Option | Use |\n|---|---|"
        for flags, text in options:
            yield f"| `{flags}` | {escape(text, quote=False)} |"
        yield ""
