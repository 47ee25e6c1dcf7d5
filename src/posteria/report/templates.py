"""Filling in the templates of pages, in which all text stays text."""

from pathlib import Path

from posteria.base.versions import VERSIONS


def shown(text: str) -> str:
    return text.encode(errors="replace").decode()  # a path need not be UTF-8


def filled(template: str, **values: object) -> str:
    import jinja2  # slow to import

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(template).render(version=VERSIONS["report"], **values)
