"""Real processes, stopped from outside. RDCHAIN_TEST_KILLS sets how many are killed."""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray
from support import WINDOWS, names_in, python

import rdchain

KILLS = int(os.environ.get("RDCHAIN_TEST_KILLS", 10))
SEASONAL = {"species.P.rate": "P*(1 + 0.8*sin(t) - P/4 - N1/2)", "time.end": 600, "time.frames": 1501}
SEASONAL |= {"solver.rtol": 1e-8}
RUN = [sys.executable, "-m", "rdchain", "run", "seasonal.toml", "-o", "run.nc"]
with_signals = pytest.mark.skipif(WINDOWS, reason="Windows cannot send a signal to one other process.")


@pytest.fixture
def unbroken():
    scenario = rdchain.load("diffusive-chain", SEASONAL)
    Path("seasonal.toml").write_text(scenario.to_toml(), encoding="utf-8")
    return rdchain.simulate(scenario)


def start(*flags, **options):
    return subprocess.Popen(
        [*RUN, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02 if WINDOWS else 0.002)


def has_frames():
    return Path("run.running.nc").exists() and Path("run.running.nc").stat().st_size > 500_000


def assert_resumes(unbroken):
    xarray.testing.assert_allclose(
        rdchain.simulate("seasonal.toml", "run.nc", resume=True), unbroken, rtol=1e-6
    )
    assert names_in() == ["run.nc", "seasonal.toml"]


@pytest.mark.slow
def test_killed_at_random_moments(unbroken):
    moments, kills, lock = random.Random(0), 0, Path(".run.nc.lock")
    with start() as process:
        wait_for(lock.exists, process)
        began = time.monotonic()
        assert process.wait() == 0
    duration = time.monotonic() - began
    while kills < KILLS:
        Path("run.nc").unlink()
        while not Path("run.nc").exists() and kills < KILLS:
            lock.unlink(missing_ok=True)
            with start("--resume") as process:
                wait_for(lock.exists, process)
                time.sleep(moments.uniform(0, duration))
                process.kill()
            kills += process.returncode == (1 if WINDOWS else -signal.SIGKILL)
            for path in Path().glob("run*.nc"):
                stored = xarray.load_dataset(path)
                xarray.testing.assert_allclose(
                    stored, unbroken.isel(time=slice(stored.sizes["time"])), rtol=1e-6
                )
        assert_resumes(unbroken)


@pytest.mark.slow
@with_signals
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_readable_file(unbroken, number):
    long = ("--set", "time.end=60000", "--set", "time.frames=150001")
    with start(*long, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        wait_for(has_frames, process)
        with start() as second:
            assert (second.wait(), "another run is writing it" in second.stderr.read()) == (2, True)
        process.send_signal(number)
        assert (process.wait(), "--resume" in process.stderr.read()) == (128 + number, True)
    stored = xarray.load_dataset(max(Path().glob("run*.nc"), key=lambda path: path.stat().st_size))
    common = slice(min(stored.sizes["time"], 1500))
    xarray.testing.assert_allclose(stored.isel(time=common), unbroken.isel(time=common), rtol=1e-6)


@pytest.mark.slow
@with_signals
def test_a_signal_ends_compiled_code_that_would_not_return():
    stuck = """if 1:
        import hashlib
        from rdchain.cli.signals import prompt_stops
        with prompt_stops():
            print(flush=True)
            hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)"""
    with subprocess.Popen([sys.executable, "-c", stuck], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(0.2)
        process.terminate()
        assert process.wait(60) == 143


PRESSING_CTRL_C = """if 1:
    import signal, sys, threading, time
    from pathlib import Path
    from rdchain.cli.main import main

    def press():
        while not any(path.stat().st_size > 30_000 for path in Path().glob("*.running*[cl]")):
            time.sleep(0.01)
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    sys.exit(main(sys.argv[1:]))"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "run seasonal.toml --set time.end=60000 --set time.frames=150001",
        "sweep seasonal.toml --set time.end=5 --set time.frames=101 --vary D1=1:2:100000 --workers 2",
    ],
    ids=["run", "sweep"],
)
def test_ctrl_c_on_any_system(unbroken, line):
    done = python("-c", PRESSING_CTRL_C, *line.split(), "-o", "run.nc", timeout=300)
    assert (done.returncode, "--resume" in done.stderr, "Traceback" in done.stderr) == (130, True, False)


def test_ctrl_c_ends_the_wait_for_compiled_code():
    waiting = """if 1:
        import signal, threading, time
        from rdchain.machine import beyond_signals

        def task():
            time.sleep(0.2)
            signal.raise_signal(signal.SIGINT)
            print(stopped.wait(60))

        stopped = threading.Event()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        beyond_signals(task, stopped.set)"""
    assert python("-c", waiting).stdout.split() == ["True"]


@pytest.mark.slow
@pytest.mark.parametrize("room", [0.4, 1.001], ids=["while running", "while converting"])
def test_a_full_disk(unbroken, room):
    resource = pytest.importorskip(
        "resource", reason="Windows has no limit on the size of a process's files."
    )
    limit = int(room * unbroken.nbytes)
    with start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))) as process:
        message = process.stderr.read()
    assert (process.returncode, "Traceback" in message, "go on with --resume" in message) == (1, False, True)
    assert "larger than this disk or this job allows" in message
    assert xarray.load_dataset("run.running.nc").sizes["time"] > (1500 if room > 1 else 100)
    assert_resumes(unbroken)
