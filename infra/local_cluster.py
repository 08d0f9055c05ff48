"""The production layout as processes on this machine: PostgreSQL, MLflow, S3, a Ray head and worker, and the service.

    python infra/local_cluster.py up FOLDER
    source FOLDER/env
    python infra/local_cluster.py down FOLDER

It is for trying things out. Its S3 is moto's server, which checks no credentials and forgets everything when it stops,
so each `up` starts from nothing. It needs evokd's `dev` extra and PostgreSQL's programs.
"""

import json
import os
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import psutil
import typer

LOOPBACK = "127.0.0.1"
BUCKET = "evokd"
PATIENCE_S = 180
OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "BENTOML_DO_NOT_TRACK": "True",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
}

app = typer.Typer(help=__doc__, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


class LayoutError(Exception):
    """A part could not be started or found."""


@dataclass(frozen=True)
class Ports:
    postgres: int
    s3: int
    mlflow: int
    ray: int
    ray_client: int
    jobs: int
    service: int

    @classmethod
    def free(cls) -> "Ports":
        with ExitStack() as held:
            return cls(*(held.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(7)))


class Layout:
    """Starts the parts, and notes each in `processes.json` at once, so that `down` can always end just those."""

    def __init__(self, folder: Path, host: str) -> None:
        self.folder, self.host, self.ports = folder, host, Ports.free()
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        # Sockets live here, so its path must be short; and under root, the postgres user must be able to enter it.
        self.scratch = Path(tempfile.mkdtemp(prefix="evokd-", dir="/tmp"))
        self.scratch.chmod(0o711)
        self.record: dict[str, Any] = {"scratch": str(self.scratch), "processes": {}}
        self.settings = OFFLINE | {
            "MLFLOW_TRACKING_URI": f"http://{host}:{self.ports.mlflow}",
            "EVOKD_STORAGE": f"s3://{BUCKET}/storage",
            "AWS_ENDPOINT_URL": f"http://{host}:{self.ports.s3}",
            "AWS_ACCESS_KEY_ID": secrets.token_hex(10),
            "AWS_SECRET_ACCESS_KEY": secrets.token_hex(20),
            "AWS_DEFAULT_REGION": "us-east-1",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "EVOKD_TOKEN": secrets.token_urlsafe(32),
        }
        self.password = secrets.token_hex(16)
        self.database = f"postgresql+psycopg2://evokd:{self.password}@{LOOPBACK}:{self.ports.postgres}/postgres"
        self.save_record()

    def start_postgres(self) -> None:
        programs, data = postgres_programs(), self.scratch / "postgres"
        user = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        data.mkdir(mode=0o700)
        (data / "password").write_text(self.password)
        if user:
            shutil.chown(data, user)
            shutil.chown(data / "password", user)
        initdb = [programs / "initdb", "-D", "db", "-U", "evokd", "--auth=scram-sha-256", "--pwfile=password"]
        self.start("initdb", [*initdb, "--encoding=UTF8", "--no-locale", "--no-sync"], cwd=data, user=user)
        if self.running["initdb"].wait():
            raise self.failure("initdb")
        del self.running["initdb"]
        server = [programs / "postgres", "-D", "db", "-h", LOOPBACK, "-p", self.ports.postgres, "-k", ""]
        self.start("postgres", server, cwd=data, user=user)
        probe = [programs / "pg_isready", "-q", "-h", LOOPBACK, "-p", str(self.ports.postgres)]
        self.wait("postgres", lambda: subprocess.run(probe).returncode == 0)

    def start_s3(self) -> None:
        self.start("s3", [sys.executable, "-m", "moto.server", "-H", self.host, "-p", self.ports.s3])

    def make_bucket(self) -> None:
        import boto3

        self.wait("s3", lambda: listens(self.host, self.ports.s3))
        keys = (self.settings["AWS_ACCESS_KEY_ID"], self.settings["AWS_SECRET_ACCESS_KEY"])
        session = boto3.Session(*keys, region_name=self.settings["AWS_DEFAULT_REGION"])
        session.client("s3", endpoint_url=self.settings["AWS_ENDPOINT_URL"]).create_bucket(Bucket=BUCKET)

    def start_mlflow(self) -> None:
        server = [sys.executable, "-m", "mlflow", "server", "--host", self.host, "--port", self.ports.mlflow]
        options = ["--workers", 1, "--artifacts-destination", f"s3://{BUCKET}/mlflow"]
        options += ["--uvicorn-opts", "--lifespan off"]  # or it asks this machine's Docker for containers to remove
        settings = {  # not on the command line, where every user of the machine could read the password
            "MLFLOW_BACKEND_STORE_URI": self.database,
            "MLFLOW_SERVER_ALLOWED_HOSTS": f"{self.host}:{self.ports.mlflow},localhost:{self.ports.mlflow}",
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        self.start("mlflow", [*server, *options], settings=settings)

    def start_ray_head(self) -> None:
        # Without this file, the head asks cloud metadata addresses where it is, even with usage statistics off.
        (home := self.scratch / "home").mkdir(mode=0o700)
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        (self.scratch / "head").mkdir(mode=0o700)
        command = [
            *(sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block", "--num-cpus=1"),
            *(f"--node-ip-address={self.host}", f"--port={self.ports.ray}", f"--temp-dir={self.scratch / 'head'}"),
            *(f"--dashboard-host={self.host}", f"--dashboard-port={self.ports.jobs}"),
            *(f"--ray-client-server-port={self.ports.ray_client}", "--dashboard-agent-listen-port=0"),
            *("--min-worker-port=0", "--max-worker-port=0", f"--object-store-memory={2**28}"),
        ]
        self.start("ray-head", command, settings=self.ray_settings() | {"HOME": str(home)})

    def start_ray_worker(self) -> None:
        (self.scratch / "worker").mkdir(mode=0o700)
        node = [sys.executable, Path(__file__).resolve(), "node", self.host, self.ports.ray, self.scratch / "worker"]
        self.start("ray-worker", node, settings=self.ray_settings())
        self.wait("ray-worker", (self.scratch / "worker" / "joined").exists)

    def ray_settings(self) -> dict[str, str]:
        owner = (name for name, found in psutil.net_if_addrs().items() if any(a.address == self.host for a in found))
        if (interface := next(owner, None)) is None:
            raise LayoutError(f"{self.host} is not an address of this machine")
        # Despite its name, 0 here keeps Ray on loopback on every system.
        return {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": str(int(self.host != LOOPBACK)), "GLOO_SOCKET_IFNAME": interface}

    def start_service(self) -> None:
        serve = [sys.executable, "-m", "evokd_pipelines", "serve", "--port", self.ports.service]
        self.start("service", [*serve, "--workspace", self.scratch / "service"])

    def write_settings(self) -> None:
        addresses = {
            "RAY_ADDRESS": f"http://{self.host}:{self.ports.jobs}",
            "RAY_HEAD": f"{self.host}:{self.ports.ray}",
            "DATABASE_URL": self.database,
        } | ({"EVOKD_URL": f"http://{LOOPBACK}:{self.ports.service}"} if "service" in self.running else {})
        lines = (f"export {name}={shlex.quote(value)}\n" for name, value in (self.settings | addresses).items())
        (self.folder / "env").touch(mode=0o600)
        (self.folder / "env").write_text("".join(lines))

    def start(
        self,
        name: str,
        command: Sequence[object],
        settings: dict[str, str] | None = None,
        cwd: Path | None = None,
        user: str | None = None,
    ) -> None:
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("RAY_", "AWS_", "MLFLOW_"))}
        path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])}
        with (self.folder / f"{name}.log").open("wb") as log:
            self.running[name] = process = subprocess.Popen(
                [str(part) for part in command],
                env=inherited | path | self.settings | (settings or {}),
                cwd=cwd or self.scratch,
                user=user,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.record["processes"][name] = [process.pid, psutil.Process(process.pid).create_time()]
        self.save_record()

    def save_record(self) -> None:
        (self.folder / "processes.json").write_text(json.dumps(self.record))

    def wait(self, name: str, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not is_ready():
            if self.running[name].poll() is not None or time.monotonic() > deadline:
                raise self.failure(name)
            time.sleep(0.2)
        typer.echo(f"{name} is up", err=True)

    def failure(self, name: str) -> LayoutError:
        log = self.folder / f"{name}.log"
        return LayoutError(f"{name} did not start; {log} ends:\n{log.read_text(errors='replace')[-1500:]}")


@app.command()
def up(
    folder: Annotated[Path, typer.Argument(help="For the settings and the logs.")],
    host: Annotated[
        str, typer.Option(help="Where Ray, MLflow and S3 listen. The last two ask no password.")
    ] = LOOPBACK,
    worker: Annotated[bool, typer.Option(help="Start a second Ray node.")] = True,
    service: Annotated[bool, typer.Option(help="Start `evokd serve`.")] = True,
) -> None:
    """Start everything on free ports with new secrets, and write them to FOLDER/env."""
    if (folder / "processes.json").exists():
        raise LayoutError(f"{folder} is in use; run `down` on it first")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    layout = Layout(folder.resolve(), host)
    try:
        layout.start_ray_head()
        layout.start_s3()
        layout.start_postgres()
        layout.start_mlflow()
        layout.make_bucket()
        layout.wait("ray-head", lambda: "Ray runtime started" in (folder / "ray-head.log").read_text())
        if worker:
            layout.start_ray_worker()
        layout.wait("mlflow", lambda: answers(f"{layout.settings['MLFLOW_TRACKING_URI']}/health"))
        if service:
            layout.start_service()
            layout.wait("service", lambda: answers(f"http://{LOOPBACK}:{layout.ports.service}/readyz"))
        layout.write_settings()
    except BaseException:
        down(folder)
        raise
    typer.echo(f"MLflow is at {layout.settings['MLFLOW_TRACKING_URI']}. Next: source {shlex.quote(str(folder))}/env")


@app.command()
def down(folder: Path) -> None:
    """End the processes that `up` started, and no others. Only their logs are kept."""
    if not (folder / "processes.json").exists():
        raise LayoutError(f"nothing was started in {folder}")
    record = json.loads((folder / "processes.json").read_text())
    leaders, everyone = [], []
    for pid, created in record["processes"].values():
        with suppress(psutil.NoSuchProcess):
            if abs((process := psutil.Process(pid)).create_time() - created) < 2:  # else the number was reused
                leaders.append(process)
                everyone += [process, *process.children(recursive=True)]
    for process in leaders:
        with suppress(psutil.NoSuchProcess):
            # On SIGTERM, PostgreSQL would wait for its clients.
            process.send_signal(signal.SIGINT if process.name() == "postgres" else signal.SIGTERM)
    psutil.wait_procs(leaders, timeout=5)
    for process in everyone:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(everyone, timeout=2)
    shutil.rmtree(record["scratch"], ignore_errors=True)
    (folder / "env").unlink(missing_ok=True)
    (folder / "processes.json").unlink()


@app.command(hidden=True)
def node(host: str, port: int, folder: Path) -> None:
    """Be a Ray node beside the head, as in Ray's own test clusters: `ray start` cannot keep one on loopback."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    settings = RayParams(
        gcs_address=f"{host}:{port}",
        node_ip_address=host,
        num_cpus=max((os.cpu_count() or 1) - 1, 1),
        object_store_memory=2**28,
        temp_dir=str(folder),
        dashboard_agent_listen_port=0,
    )
    Node(settings, head=False)
    (folder / "joined").touch()
    signal.pause()


def postgres_programs() -> Path:
    """Debian keeps them off the PATH."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)]
    if (initdb := next(filter(None, found), None)) is None:
        raise LayoutError("PostgreSQL's initdb was not found; install PostgreSQL")
    return Path(initdb).resolve().parent


def listens(host: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def answers(url: str) -> bool:
    import httpx

    try:
        return httpx.get(url, trust_env=False).is_success
    except httpx.TransportError:
        return False


if __name__ == "__main__":
    try:
        app()
    except LayoutError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
