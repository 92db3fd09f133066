"""Start a shape's servers. The front's access log is the file `stdout` in their folder."""

import glob
import importlib.util
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from benchmarks import CHECKOUT
from benchmarks.recorder.configs import haproxy
from benchmarks.recorder.servers import SPARE_SECONDS, free_port, serve
from benchmarks.recorder.shapes import configs
from benchmarks.recorder.shapes.catalog import Shape
from benchmarks.recorder.shapes.workload import SECONDS

HERE = Path(__file__).parent
APP = "benchmarks.recorder.shapes.app"


class NotInstalled(Exception):
    """Its message is the command that installs what is missing."""


def start(shape: Shape, folder: Path, running: ExitStack) -> tuple[int, dict[str, int | None]]:
    """Give the front's port, and each pool's workers under the name that the log has for it."""

    def launch(command: Callable[..., list[str]], *arguments: object) -> int:
        port = free_port()
        lifetime = 2 * SECONDS + SPARE_SECONDS
        running.enter_context(serve(command(port, *arguments), folder, port, lifetime))
        return port

    if shape.shared == "cpu":  # the workers get core 1 to themselves
        running.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, {0})
    database = launch(_postgres, folder) if shape.shared == "row" else None
    backends = [launch(_app, shape, workers, folder, database) for workers in shape.hosts]
    if any(shape.load.delay):
        backends = [launch(_delay, backend) for backend in backends]
    if shape.front in ("haproxy", "maxconn"):
        port = launch(_haproxy, shape, backends, folder)
        names = [f"app{i + 1}" for i in range(len(backends))]
    else:
        polls = launch(_delay) if any(route.outside for route in shape.load.routes) else None
        port = launch(_nginx, shape, backends, polls, folder)
        names = [f"127.0.0.1:{backend}" for backend in backends]
    time.sleep(1 + 0.1 * max(shape.hosts))  # servers listen before their workers are up
    return port, {name: workers or None for name, workers in zip(names, shape.hosts, strict=True)}


def resize(folder: Path, change: int) -> None:
    master = int((folder / "gunicorn.pid").read_text())
    for _ in range(abs(change)):
        os.kill(master, signal.SIGTTIN if change > 0 else signal.SIGTTOU)
        time.sleep(0.1)  # signals of one kind merge while they are pending


def _app(port: int, shape: Shape, workers: int, folder: Path, database: int | None) -> list[str]:
    address = f"127.0.0.1:{port}"
    match shape.server:
        case "asyncio":
            return _delay(port)
        case "uwsgi":
            return [
                _program("uwsgi_python3", "uwsgi-plugin-python3"),
                *("--socket", address, "--processes", str(workers), "--listen", "1024"),
                *("--module", APP, "--pythonpath", str(CHECKOUT)),
                *("--master", "--die-on-term", "--disable-logging"),
            ]
        case "php-fpm":
            (folder / "php.conf").write_text(configs.php_fpm(port, workers))
            php = _program("php-fpm*", "php-fpm")
            return [php, "-n", "-F", "-R", "-p", str(folder), "-y", str(folder / "php.conf")]
        case "puma":
            options = "-e", "production", "-t", f"{workers}:{workers}", "-b", f"tcp://{address}"
            return [_program("puma", "puma"), *options, str(HERE / "app.ru")]
    # Spare workers keep all the waiting in HAProxy's own queue.
    workers += 2 * (shape.front == "maxconn")
    return [
        *(("taskset", "-c", "1") if shape.shared == "cpu" else ()),
        *(sys.executable, "-m", _module("gunicorn"), APP, "--preload", "--no-control-socket"),
        *("--threads" if shape.server == "gthread" else "--workers", str(workers)),
        *("--bind", address, "--pythonpath", str(CHECKOUT)),
        *(("--pid", "gunicorn.pid") if shape.resize else ()),
        *("--env", f"SHARED={shape.shared}", "--env", f"SHARE={shape.share}"),
        *("--env", f"DATABASE=postgresql://app@127.0.0.1:{database}/postgres"),
    ]


def _delay(port: int, *upstream: int) -> list[str]:
    return [sys.executable, str(HERE / "delay.py"), *map(str, (port, *upstream))]


def _nginx(port: int, shape: Shape, hosts: list[int], polls: int | None, folder: Path) -> list[str]:
    (folder / "nginx.conf").write_text(configs.nginx(shape, port, hosts, polls))
    return [_program("nginx", "nginx"), "-p", str(folder), "-e", "stderr", "-c", "nginx.conf"]


def _haproxy(port: int, shape: Shape, backends: list[int], folder: Path) -> list[str]:
    limits = [workers * (shape.front == "maxconn") for workers in shape.hosts]
    text = haproxy(port, dict(zip(backends, limits, strict=True)), "http")
    (folder / "haproxy.conf").write_text(text)
    return [_program("haproxy", "haproxy"), "-db", "-f", "haproxy.conf"]


def _postgres(port: int, folder: Path) -> list[str]:
    _module("psycopg", "psycopg[binary]")
    initdb, postgres = (_program(name, "postgresql") for name in ("initdb", "postgres"))
    data, user = folder / "postgres", []
    data.mkdir()
    if os.geteuid() == 0:  # PostgreSQL does not run as root
        folder.chmod(0o711)
        os.chown(data, 65534, 65534)
        user = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    for command, text in (
        ([initdb, "--no-sync", "-U", "app", "-A", "trust", "-D", str(data)], b""),
        (
            [postgres, "--single", "-D", str(data), "postgres"],
            b"CREATE TABLE stock AS SELECT 0 sold",
        ),
    ):
        subprocess.run([*user, *command], input=text, cwd=data, check=True, capture_output=True)
    # -F turns fsync off, so that the disk's other users stay out of the recording.
    return [*user, postgres, "-D", str(data), "-F", "-h", "127.0.0.1", "-p", str(port), "-k", ""]


def _program(pattern: str, package: str) -> str:
    for folder in (*os.get_exec_path(), "/usr/sbin", "/usr/lib/postgresql/*/bin"):
        if found := glob.glob(f"{folder}/{pattern}"):
            return max(found)
    raise NotInstalled(f"apt-get install {package}")


def _module(name: str, package: str | None = None) -> str:
    if importlib.util.find_spec(name) is None:
        raise NotInstalled(f"pip install '{package or name}'")
    return name
