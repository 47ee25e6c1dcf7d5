"""Import the library once, and fork for each tool that sitecustomize.py hands over."""

import atexit
import contextlib
import fcntl
import gc
import importlib
import io
import marshal
import os
import pkgutil
import runpy
import signal
import socket
import sys
import threading
import traceback

import numpy as np

import posteria
from posteria.search import viterbi

LAZY = "av", "tqdm", "webencodings", "xopen"  # which the library imports when it needs them
SPARE = 200  # above any descriptor that a shell hands on


def import_all():
    for module in pkgutil.walk_packages(posteria.__path__, "posteria."):
        importlib.import_module(module.name)
    for name in ("scipy.signal", "scipy.sparse.linalg", "scipy.linalg", "scipy.special", *LAZY):
        importlib.import_module(name)
    viterbi._kth_smallest(np.zeros(1), 0)  # numba sets itself up on the first call


def take_place_of(client):
    """Take on a client's arguments, environment, folder and open files. Gives the client back."""
    size, files, *_ = socket.recv_fds(client, 4, 64)
    request = client.recv(int.from_bytes(size, "big"), socket.MSG_WAITALL)
    sys.argv, env, folder, numbers = marshal.loads(request)
    moved = [fcntl.fcntl(n, fcntl.F_DUPFD_CLOEXEC, SPARE) for n in (client.fileno(), *files)]
    for n in (client.detach(), *files):
        os.close(n)
    for n, number in zip(moved[1:], numbers, strict=True):
        os.dup2(n, number)
        os.close(n)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(folder)
    sys.stdin = io.TextIOWrapper(io.BufferedReader(io.FileIO(0, closefd=False)), "utf-8")
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(
            io.BufferedWriter(io.FileIO(n, "w", False)),
            "utf-8",
            "backslashreplace",
            line_buffering=n == 2,
        )
        for n in (1, 2)
    )
    return socket.socket(fileno=moved[0])


def status_of_tool():
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as end:
        if isinstance(end.code, str):
            print(end.code, file=sys.stderr)
        return 1 if isinstance(end.code, str) else end.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def serve(client):
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    client = take_place_of(client)
    threading.Thread(target=lambda: (client.recv(1), os._exit(1)), daemon=True).start()
    status = status_of_tool()
    atexit._run_exitfuncs()
    with contextlib.suppress(OSError, ValueError):
        sys.stderr.flush()
        sys.stdout.flush()
    client.sendall(bytes([status]))


def main(address):
    import_all()
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.create_server(address, family=socket.AF_UNIX) as listening:
        while client := listening.accept()[0]:
            if os.fork() == 0:
                try:
                    listening.close()
                    serve(client)
                finally:
                    os._exit(0)
            client.close()


if __name__ == "__main__":
    main(sys.argv[1])
