"""Filling in the templates of pages, in which all text stays text."""

import base64
import hashlib
from pathlib import Path

from posteria.base.versions import VERSIONS


def shown(text: str) -> str:
    return text.encode(errors="replace").decode()  # a path need not be UTF-8


def _sha256(script: str) -> str:
    """Return the digest by which a page allows its own script, and no other."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def filled(template: str, **values: object) -> str:
    import jinja2  # slow to import

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["sha256"] = _sha256
    return environment.get_template(template).render(version=VERSIONS["report"], **values)
