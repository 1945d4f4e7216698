"""`hdt-pp design DEVICE`. Its options and their help are read from the design functions."""

import inspect
import re
import types
import typing
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from hdt_pp.checks import one_of
from hdt_pp.design.presets import DESIGNERS, PRESETS
from hdt_pp.design.sheet import Design
from hdt_pp.errors import InputError
from hdt_pp.files.atomic import write_files

_EXPONENTS = {"p": -12, "n": -9, "u": -6, "µ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
_UNITS = "Values are in SI units and may end in p, n, u, m, k, M or G, as in 630k."

app = typer.Typer(help=f"Design a device from its nameplate. {_UNITS}", no_args_is_help=True)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _plain_type(annotation: Any) -> Any:
    """The annotation without its `| None`."""
    return typing.get_args(annotation)[0] if isinstance(annotation, types.UnionType) else annotation


def _number(name: str, text: str) -> float:
    text = text.strip()
    try:
        if text[-1:] in _EXPONENTS:
            return float(Decimal(text[:-1]).scaleb(_EXPONENTS[text[-1]]))
        return float(text)
    except (ValueError, ArithmeticError):
        raise InputError(f"{_flag(name)} is {text!r}, which is no number. {_UNITS}") from None


def _parse(name: str, text: Any, kind: Any) -> Any:
    if kind in (bool, str):
        return text
    if typing.get_origin(kind) is tuple:
        return tuple(_parse(name, item, typing.get_args(kind)[0]) for item in text.split(",") if text.strip())
    number = _number(name, text)
    if kind is int and not number.is_integer():
        raise InputError(f"{_flag(name)} is {text!r}. Give a whole number.")
    return kind(number)


def _descriptions(docstring: str) -> dict[str, str]:
    """The entries under `Args:`, by name."""
    section = docstring.partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, flags=re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _parameter(name: str, kind: Any, option: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _option(argument: inspect.Parameter, description: str) -> inspect.Parameter:
    """An option that is None unless given, so that a preset's value holds. Numbers arrive as text."""
    kind, flag, default = _plain_type(argument.annotation), _flag(argument.name), argument.default
    if kind is bool:
        return _parameter(argument.name, bool, typer.Option(f"{flag}/--no-{flag[2:]}", help=description))
    if default is argument.empty:
        description += " Required without a preset."
    elif default is not None and default != ():
        items = default if isinstance(default, tuple) else (default,)
        description += f" Default: {','.join(item if kind is str else f'{item:g}' for item in items)}."
    metavar = "TEXT" if kind is str else "N,N,..." if typing.get_origin(kind) is tuple else "N"
    return _parameter(argument.name, str, typer.Option(flag, help=description, metavar=metavar))


def _write_page(folder: Path, device: str, design: Design, overwrite: bool) -> Path:
    from hdt_pp.study.design_page import design_page  # plotly is slow to import

    page, path = design_page(f"{device.upper()} design", design), folder / f"{device}-design.html"
    try:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Add --overwrite, or give another folder to --out.")
        write_files({path: page.encode()})
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another folder to --out.") from None
    return path


def _add_command(device: str, designer: Callable[..., Design]) -> None:
    arguments = inspect.signature(designer, eval_str=True).parameters
    presets = PRESETS[device]

    def command(preset: str | None, out: Path | None, overwrite: bool | None, **texts: Any) -> None:
        one_of(presets, **{"--preset": preset})
        values = dict(presets[preset]) if preset else {}
        for name, text in texts.items():
            if text is not None:
                values[name] = _parse(name, text, _plain_type(arguments[name].annotation))
        missing = [
            _flag(name) for name, a in arguments.items() if a.default is a.empty and name not in values
        ]
        if missing:
            raise InputError(f"Give {', '.join(missing)}, or --preset with one of: {', '.join(presets)}.")
        design = designer(**values)
        typer.echo(str(design))
        if out is not None:
            typer.echo(f"\nPlots: {_write_page(out, device, design, bool(overwrite))}")

    docstring = inspect.getdoc(designer) or ""
    descriptions = _descriptions(docstring)
    preset_help = f"Start from a paper's prototype: {', '.join(presets)}."
    command.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            _parameter("preset", str, typer.Option(help=preset_help, metavar="NAME")),
            _parameter("out", Path, typer.Option(help="Write the plots into this folder.", metavar="DIR")),
            _parameter("overwrite", bool, typer.Option("--overwrite", help="Replace earlier plots there.")),
            *(_option(argument, descriptions.get(name, "")) for name, argument in arguments.items()),
        ]
    )
    command.__annotations__ = {}
    summary = docstring.partition("\n")[0]
    app.command(device, help=f"{summary}\n\n{_UNITS}")(command)


for _device, _designer in DESIGNERS.items():
    _add_command(_device, _designer)
