import multiprocessing
import os
import subprocess
import sys
from functools import partial

import pytest
from joblib import cpu_count

from evokd.errors import EvokdError
from evokd_pipelines.evaluation.cores import on_every_core

pytestmark = pytest.mark.skipif(cpu_count() < 2, reason="needs two cores")


def test_jobs_run_elsewhere_in_order_and_leave_no_process_for_a_stage_to_wait_for():
    before = set(multiprocessing.active_children())
    with on_every_core([*(partial(pow, n, 2) for n in range(10)), os.getpid]) as results:
        *squares, process = results
    assert squares == [n**2 for n in range(10)] and process != os.getpid()
    assert set(multiprocessing.active_children()) <= before


def test_a_refusal_keeps_its_kind_and_ends_the_other_jobs():
    def refuse():
        raise EvokdError("no such person")

    before = set(multiprocessing.active_children())
    with pytest.raises(EvokdError, match="no such person"), on_every_core([refuse] * 10) as results:
        list(results)
    assert set(multiprocessing.active_children()) <= before


ALONE = """
import os, sys, threading, time
from evokd_pipelines.evaluation.cores import on_every_core

def has(module):
    return os.getpid(), module in sys.modules

def show(jobs):
    with on_every_core(jobs) as results:
        print(*next(results), flush=True)
        list(results)

import colorsys
if sys.argv[1] == "beside a thread":
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()
show([lambda: has("colorsys")] + [lambda: time.sleep(600)] * 9)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(("company", "is_forked"), [("alone", "True"), ("beside a thread", "False")])
def test_only_a_process_with_one_thread_forks_and_its_jobs_die_with_it(company, is_forked):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", ALONE, company]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as parent:
        try:
            pid, has_parents_imports = parent.stdout.readline().split()
        finally:
            parent.kill()
        assert parent.stdout.read() == ""  # It ends when the last of them has closed the pipe.
    assert has_parents_imports == is_forked and int(pid) != parent.pid
