"""The production layout on this machine: PostgreSQL, MLflow, S3, a Ray head and worker, and two replicas.

    python infra/local_cluster.py up FOLDER
    source FOLDER/env
    python infra/local_cluster.py down FOLDER

It is for trying things out: `down` deletes all that was stored. It needs evokd's `dev` extra, and PostgreSQL's and
SeaweedFS's programs.
"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from layout import LOOPBACK, REPLICAS, Layout, LayoutError, take_down

app = typer.Typer(help=__doc__, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.command()
def up(
    folder: Annotated[Path, typer.Argument(help="For the settings and the logs.")],
    host: Annotated[str, typer.Option(help="Where Ray and the stores listen. MLflow asks no password.")] = LOOPBACK,
    worker: Annotated[bool, typer.Option(help="Start a second Ray node.")] = True,
    service: Annotated[bool, typer.Option(help="Start two replicas of `evokd serve`.")] = True,
) -> None:
    """Start everything on free ports with new secrets, and write them to FOLDER/env."""
    if (folder / "processes.json").exists():
        raise LayoutError(f"{folder} is in use; run `down` on it first")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    layout = Layout(folder.resolve(), host)
    try:
        layout.start_ray_head()  # Alone, since a node that waits too long for its own agents gives up.
        if worker:
            layout.start_ray_worker()
        layout.start_stores()
        if service:
            layout.start_replicas()
            for name in REPLICAS:
                layout.wait(name)
        layout.check_alive()
        layout.write_settings()
    except BaseException:
        down(folder)
        raise
    typer.echo(f"MLflow is at {layout.settings['MLFLOW_TRACKING_URI']}. Next: source {shlex.quote(str(folder))}/env")


@app.command()
def down(folder: Path) -> None:
    """End the processes that `up` started, and no others. Only their logs are kept."""
    take_down(folder)


if __name__ == "__main__":
    try:
        app()
    except LayoutError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
