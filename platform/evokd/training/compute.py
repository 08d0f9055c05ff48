"""Where training runs, and on how much. This loads neither torch nor Ray."""

from pydantic import Field

from evokd.settings import Settings


class Compute(Settings):
    """The hardware of a run. `RAY_ADDRESS` names the cluster; without it, a private Ray starts on this machine."""

    workers: int = Field(default=1, ge=1)
    """Processes that share each batch."""
    gpus_per_worker: int | None = Field(default=None, ge=0, le=1)
    """Left out: one if Ray has any, else none."""
    cpus_per_worker: int | None = Field(default=None, ge=1)
    """Also the worker's torch threads. Left out: one on a cluster, and up to four of this machine's own cores."""
    storage: str | None = None
    """A folder or URL that every node reaches, for checkpoints and data. Left out: nothing outlives the run."""
    max_failures: int = Field(default=3, ge=0)
    """How many times lost workers are replaced before the run gives up."""
