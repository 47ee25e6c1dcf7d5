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
def serving(content, *, cut_after=()):
    """Gives (URL, the paths that were asked for).

    Response i stops after cut_after[i] bytes. `content` is served at that URL or, if it is a
    dict, at the URL followed by each key.
    """
    asked, pages = [], content if isinstance(content, dict) else {"": content}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (page := pages.get(self.path.removeprefix("/file"))) is None:
                self.send_error(404)
                return
            limit = cut_after[len(asked)] if len(asked) < len(cut_after) else None
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Length", str(len(page)))
            self.end_headers()
            self.wfile.write(page[:limit])

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/file", asked
        finally:
            server.shutdown()
            thread.join()
