"""The `evokd` command."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from evokd.errors import EvokdError
from evokd.garbage import collect_rarely
from evokd.systems import refuse_windows

COMMANDS = (
    *(f"learning.{name}" for name in ("run", "inspect", "pretrain", "sweep", "evaluate", "data", "stage")),
    *(f"serving.{name}" for name in ("calibrate", "decode", "serve", "bridge", "tokens")),
    *("models", "language", "backup", "ui"),
)
_ON_WINDOWS_TOO = ("inspect", "bridge")  # They start no other process.
_NO_TELEMETRY = {
    "BENTOML_DO_NOT_TRACK": "True",
    "DVC_NO_ANALYTICS": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
}

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in COMMANDS:
    app.add_typer(import_module(f"evokd_pipelines.commands.{_name}").app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"evokd {version('evokd')}")
        raise typer.Exit


@app.callback()
def _evokd(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Pretrain EEG encoders, calibrate a person from one character, and serve their speller."""
    if context.invoked_subcommand not in _ON_WINDOWS_TOO:
        refuse_windows(f"evokd {context.invoked_subcommand}")


def main() -> None:
    """A user's mistake gives one message and exit status 2."""
    collect_rarely()
    for name, value in _NO_TELEMETRY.items():
        os.environ.setdefault(name, value)
    try:
        app(prog_name="evokd")
    except (EvokdError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
