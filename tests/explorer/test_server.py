"""A real server with its workers, and a client that is no browser."""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from explorer.client import PATIENCE, Tab, parts_of, socket_to, values_of
from hatchling.builders.wheel import WheelBuilder
from support import WINDOWS, tables
from websockets.exceptions import ConnectionClosed, InvalidStatus

import rdchain
from rdchain.cli.main import main
from rdchain.explorer import session, worker
from rdchain.explorer.messages import MOST_REQUEST_BYTES

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_theory")]
DECAY = tables({"u": ("-a*u", 1)}, solver={"max_steps": 10**14}, a=1)
PLANE = tables({"u": ("-a*u", 1)}, cells=[4, 3], size=[4, 3], a=1)


@contextlib.contextmanager
def explored(scenario):
    with rdchain.explore(scenario, browser=False) as page, socket_to(page.url) as connection:
        yield page, Tab(connection)


def get(url, path, **headers):
    with contextlib.closing(http.client.HTTPConnection(parts_of(url)[0], timeout=PATIENCE)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def workers(parent=None):
    found = []
    for child in psutil.Process(parent).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [child] if "rdchain.explorer.runs" in " ".join(child.cmdline()) else []
    return found


def test_the_refusals(capsys):
    with rdchain.explore(DECAY, browser=False) as page:
        (host, token), url = parts_of(page.url), page.url
        port = int(host.partition(":")[2])
        listening = [one.laddr for one in psutil.Process().net_connections() if one.status == "LISTEN"]
        assert [one.ip for one in listening if one.port == port] == ["127.0.0.1"]
        for path in f"/?token={token}", f"/{token}/main.js", f"/{token}/scenario.toml":
            assert get(url, path)[0] == get(url, path, Host=f"localhost:{port}")[0] == 200
            for wrong in (
                path.replace(token, ""),
                path.replace(token, token[:-1]),
                path.replace(token, "%C3%A9"),
            ):
                assert get(url, wrong)[0] == 403
            for name in f"example.org:{port}", f"127.0.0.1.example.org:{port}", "127.0.0.1:1":
                assert get(url, path, Host=name)[0] == get(url, path, Origin=f"http://{name}")[0] == 403
            assert get(url, path, Origin="null")[0] == 403
        for name in "../server.py", "..%2Fserver.py", "%2Fetc%2Fhosts", "index.html":
            assert get(url, f"/{token}/{name}")[0] == 404
        for address, origin in (url + "0", f"http://{host}"), (url, "http://example.org"):
            with pytest.raises(InvalidStatus, match="403"), socket_to(address, origin=origin):
                pass
        for text, code in (
            (json.dumps({"add": "x" * MOST_REQUEST_BYTES}), 1009),
            (json.dumps({"set": {"domain.habitat": "secret.png"}}), 1008),
            (json.dumps({"set": {"parameters.a.file": "secret.nc"}}), 1008),
            (json.dumps({"set": {"parameters.a": {"file": "secret.nc"}}}), 1008),
            (b"\x00", 1008),
        ):
            with socket_to(url) as connection, pytest.raises(ConnectionClosed) as closed:
                connection.send(text)
                while True:
                    connection.recv(PATIENCE)
            assert closed.value.rcvd.code == code
        assert page.scenario.parameters == {"a": 1}
        assert main(["explore", "logistic", "--port", str(port), "--no-browser"]) == 2
        assert f"port {port} cannot be used" in capsys.readouterr().err
        assert f'<iframe src="{url}"' in page._repr_html_()
    assert not workers()


def test_the_newest_value_wins_whatever_the_run_does():
    with explored(DECAY) as (page, tab):
        for value in np.linspace(0.1, 2, 400).tolist():
            tab.send(set={"parameters.a": value})
        assert tab.run()["variables"][0]["values"][-1] == pytest.approx(np.exp(-2), rel=1e-5)
        assert tab.newest["model"]["revision"] < 100

        tab.send(set={"species.u.rate": "a*u^2"})
        assert "without bound near t = 0.5" in tab.run()["failure"]
        # It passes the checks of a scenario, and fails only when a run starts from it.
        tab.send(set={"species.u.rate": "a*t", "species.u.initial": "equilibrium"})
        assert "cannot start at the equilibrium" in tab.until("model")["errors"][-1]["text"]
        assert page.scenario.document["species"]["u"] == {"rate": "a*u^2", "initial": 1}

        chaotic = "a*u(t - 2)/(1 + u(t - 2)^9.65) - u"
        tab.send(set={"species.u.rate": chaotic, "species.u.initial": "0.5", "time.end": "1e10"})
        tab.until("status", lambda status: status["slow_seconds"])
        for process in workers():
            process.kill()
        assert "ended without a word" in tab.until("status", lambda status: status["trouble"])["trouble"]
        tab.send(reset=True)
        assert tab.run()["variables"][0]["values"][-1] == pytest.approx(np.exp(-1), rel=1e-5)


@pytest.mark.skipif(WINDOWS, reason="A virtual environment's Python is two processes there.")
def test_a_worker_that_does_not_answer_gives_way_to_a_change(monkeypatch):
    monkeypatch.setattr(worker, "_PATIENCE", 0.2)
    with explored(DECAY) as (_, tab):
        tab.run()
        (stuck,) = workers()
        stuck.suspend()
        tab.send(set={"parameters.a": 2})
        while not tab.newest["status"]["slow_seconds"]:
            tab.receive()
        tab.send(set={"parameters.a": 3})
        assert tab.run()["variables"][0]["values"][-1] == pytest.approx(np.exp(-3), rel=1e-5)
        assert not stuck.is_running()


def test_nothing_piles_up_and_a_new_worker_takes_over_the_state(monkeypatch):
    with explored(PLANE) as (page, tab), socket_to(page.url) as connection:
        slow = Tab(connection)
        tab.run(lambda run: run["t"] > 0.1)
        tab.send(play=False)
        while "run" not in slow.counts:
            slow.receive(draws=False)
        with pytest.raises(TimeoutError):
            while True:
                slow.receive(draws=False, timeout=0.1)
        assert slow.counts["run"] == 1 < tab.counts["run"]

        tab.send(set={"species.u.rate": "-2*a*u"})
        changed_at = tab.run(bool)["t"]
        worn = workers()
        monkeypatch.setattr(worker.Worker, "is_worn", property(lambda _: worn[0].is_running()))
        tab.socket.send("{}")
        worn[0].wait(PATIENCE)
        tab.send(play=True, speed=8)
        run = tab.run(lambda run: run["is_over"])
        assert values_of(run["variables"][0]) == pytest.approx(np.exp(changed_at - 2 * run["t"]), rel=0.01)
        toml = get(page.url, f"/{parts_of(page.url)[1]}/scenario.toml")[1]
        assert toml.startswith(b"# This run was steered by hand")


def test_a_page_that_nobody_has_open_holds_no_process(monkeypatch):
    monkeypatch.setattr(session, "IDLE_SECONDS", 0.2)
    with rdchain.explore(DECAY, browser=False) as page:
        assert not psutil.wait_procs(workers(), PATIENCE)[1]
        status, content = get(page.url, f"/{parts_of(page.url)[1]}/run.nc")
        assert (status, content[:4]) == (200, b"\x89HDF")


@pytest.mark.skipif(WINDOWS, reason="Windows cannot send a signal to one other process.")
def test_the_command_works_from_a_wheel_and_ctrl_c_ends_it_all():
    (wheel,) = WheelBuilder(str(Path(__file__).parents[2])).build(directory="dist", versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall()
    # Python looks in this folder first, and the mark shows that it found the package there.
    Path("rdchain/explorer/page/mark.js").touch()
    command = [sys.executable, "-m", "rdchain", "explore", "logistic", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, start_new_session=True) as process:
        try:
            host, token = parts_of(url := process.stdout.readline().strip())
            for file in "mark.js", *(one.name for one in Path(rdchain.__file__).parent.glob("*/page/*.*s")):
                assert get(url, f"/{token}/{file}")[0] == 200
            with socket_to(url) as connection:
                assert Tab(connection).run()["variables"][0]["values"][-1] == pytest.approx(20, rel=0.01)
                children = psutil.Process(process.pid).children()
                os.killpg(process.pid, signal.SIGINT)
                errors = process.communicate(timeout=PATIENCE)[1]
        finally:
            process.kill()
    assert (process.returncode, errors.splitlines()[-1]) == (130, "Interrupted.")
    assert children and not any(child.is_running() for child in children)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(host.partition(":")[2])))
