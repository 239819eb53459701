"""Results go to standard output; progress and complaints go to standard error."""

import json
import logging
from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from risemu.cli import streams

stdout = Console(highlight=False, markup=False, emoji=False)
stderr = Console(highlight=False, markup=False, emoji=False, stderr=True)


def say(line: str = "", style: str | None = None) -> None:
    stdout.print(line, style=style, soft_wrap=True)


def complain(message: str, *notes: str) -> None:
    stderr.print(f"risemu: {message}", style="red", soft_wrap=True)
    for note in notes:
        stderr.print(note, soft_wrap=True)


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(fields, indent=2), file=streams.results())


def table(*headings: str) -> Table:
    """A first column of names, and then columns of numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(headings):
        made.add_column(heading, justify="right" if place else "left", overflow="fold")
    return made


class LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        text = f"warning: {record.getMessage()}" if warning else record.getMessage()
        stderr.print(text, style="yellow" if warning else None, soft_wrap=True)
