"""Hand one of our tools to server.py as Python starts, if that is listening.

Recipes start thousands of tools, and importing NumPy and numba is most of a small one's time.
"""

import _socket
import marshal
import os
import sys


def hand_over(address, script):
    files = [n for n in map(int, os.listdir("/dev/fd")) if os.path.exists(f"/dev/fd/{n}")]
    server = _socket.socket(_socket.AF_UNIX)
    try:
        server.connect(address)
    except OSError:
        return server.close()
    request = marshal.dumps(([script, *sys.orig_argv[2:]], dict(os.environ), os.getcwd(), files))
    rights = b"".join(n.to_bytes(4, sys.byteorder) for n in files)
    size = len(request).to_bytes(4, "big")
    server.sendmsg([size], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, rights)])
    server.sendall(request)
    os._exit((server.recv(1) or b"\x8b")[0])  # without an answer, it has crashed


ROOT = os.path.realpath(__file__).rsplit(os.sep, 3)[0]
TOOLS = tuple(
    f"{ROOT}/{name}"
    for name in ("bin/", "utils/journal.", "utils/outputs.", "utils/run.", "utils/var")
)
address, script = os.environ.get("POSTERIA_TEST_SERVER"), "".join(sys.orig_argv[1:2])
if address and os.path.realpath(script).startswith(TOOLS):
    hand_over(address, script)
