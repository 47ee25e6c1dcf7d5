"""A web server on loopback that misbehaves on request."""

import io
import tarfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


def tar_gz(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@contextmanager
def serving(content, *, cut_after=(), ranges=True, length=True):
    """Gives (URL, the first byte that each request asked for).

    Response i stops after cut_after[i] bytes. `content` is served at that URL or, if it is a
    dict, at the URL followed by each key.
    """
    starts, pages = [], content if isinstance(content, dict) else {"": content}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (page := pages.get(self.path.removeprefix("/file"))) is None:
                self.send_error(404)
                return
            asked = int(self.headers.get("Range", "bytes=0-")[len("bytes=") : -1])
            limit = cut_after[len(starts)] if len(starts) < len(cut_after) else None
            starts.append(asked)
            body = page[asked if ranges else 0 :]
            self.send_response(416 if not body else 206 if ranges and asked else 200)
            if length:
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:limit])

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/file", starts
        finally:
            server.shutdown()
            thread.join()
