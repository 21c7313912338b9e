"""Help as plain text: no names of Python types, and an example on one line, ready to copy."""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup


def _argument(parameter: Any) -> str:
    name = (parameter.metavar or parameter.name.upper()).strip("[]{}.").rstrip("]")
    return name + "..." * (parameter.nargs == -1)


def _option(parameter: Any) -> tuple[str, str]:
    names, words = ", ".join(parameter.opts), parameter.help or ""
    if parameter.is_flag:
        if parameter.secondary_opts and parameter.default:
            words += " On by default."
        return ", ".join([names, *parameter.secondary_opts]), words
    if parameter.default not in (None, "", (), []) and "default" not in words.lower():
        words += f" Default: {parameter.default}."
    return f"{names} {parameter.metavar or parameter.name.upper()}", words


def _write(command: Any, context: Any, formatter: Any, commands: dict[str, Any]) -> None:
    usage = ["COMMAND ..."] if commands else []
    sections = {
        "Commands": [(name, _paragraphs(each)[0]) for name, each in commands.items()],
        "Arguments": [],
    }
    for parameter in command.get_params(context):
        if parameter.param_type_name == "argument":
            name = _argument(parameter)
            usage.append(name if parameter.required else f"[{name}]")
            sections["Arguments"].append((name, parameter.help or ""))
        else:
            panel = getattr(parameter, "rich_help_panel", None) or "Options"
            sections.setdefault(panel, []).append(_option(parameter))
    formatter.write_usage(context.command_path, " ".join([*usage, "[OPTIONS]"]))
    for paragraph in _paragraphs(command):
        formatter.write_paragraph()
        if paragraph.startswith("Example:"):
            formatter.write(f"{paragraph}\n")
        else:
            formatter.write_text(paragraph)
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=24)


def _paragraphs(command: Any) -> list[str]:
    return [" ".join(part.split()) for part in inspect.cleandoc(command.help or "").split("\n\n")]


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write(self, ctx, formatter, {})

    def get_usage(self, ctx: Any) -> str:
        """What stands above an error in the options."""
        return self.get_help(ctx).partition("\n")[0]


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write(self, ctx, formatter, dict(self.commands))
