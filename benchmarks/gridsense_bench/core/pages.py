"""Self-contained web pages, in which users' text stays text."""

from pathlib import Path

import jinja2


def page_beside(module_file: str) -> jinja2.Template:
    """The template `page.html` in the folder of a module."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(module_file).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template("page.html")
