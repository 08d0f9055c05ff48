"""Be a node of the local layout's Ray, as in Ray's own test clusters.

`ray start` cannot keep a second node on loopback. Its head also runs a Ray Client server, which evokd does not use, and
which ends the whole cluster if a busy machine needs more than 30 seconds to start.
"""

import os
import signal
from pathlib import Path

import typer
from ray._private.node import Node
from ray._private.parameter import RayParams


def be_node(host: str, port: int, folder: Path, jobs_port: int | None = None) -> None:
    """The node with a Jobs server is the head. It makes the file `ready` in FOLDER once it takes work."""
    settings = RayParams(
        node_ip_address=host, object_store_memory=2**28, temp_dir=str(folder), dashboard_agent_listen_port=0
    )
    if jobs_port is None:
        settings.update(gcs_address=f"{host}:{port}", num_cpus=max((os.cpu_count() or 1) - 1, 1))
    else:
        settings.update(gcs_server_port=port, num_cpus=1, no_monitor=True)
        settings.update(include_dashboard=True, dashboard_host=host, dashboard_port=jobs_port)
    Node(settings, head=jobs_port is not None)
    (folder / "ready").touch()
    signal.pause()


if __name__ == "__main__":
    typer.run(be_node)
