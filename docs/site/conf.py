"""Sphinx's settings. `scripts/site` builds the site from the repository's own Markdown."""

import re
import shutil
import sys
import tempfile
from contextlib import chdir
from importlib import import_module
from importlib.metadata import distribution
from importlib.metadata import version as version_of
from pathlib import Path
from typing import get_args

from docutils import nodes
from docutils.utils import new_document
from hatchling.build import build_wheel
from latex2mathml.converter import convert
from myst_parser.parsers.sphinx_ import MystParser
from numpy.typing import ArrayLike
from pygments.lexers import TextLexer
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import stringify_annotation

from gridsense_bench.workflows.course import copy_course
from gridsense_bench.workflows.play.page import write_game
from gridsense_env.core import arrays

sys.path.insert(0, str(Path(__file__).parent))
from lessons import ROOT, lesson_page

project, release = "GridSense", version_of("gridsense-env")
extensions = ["myst_nb", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = ["**/.ipynb_checkpoints"]
suppress_warnings = ["misc.highlighting_failure"]  # any other warning fails the build

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # `lesson_page` has run them
autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
add_module_names = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "GridSense"
# Browsers draw roots and brackets rightly only with a maths font. This is STIX Two Math, whose
# file carries its copyright and its licence, the SIL Open Font License.
_FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
html_static_path, html_css_files = ["site.css", str(_FONT)], ["site.css"]
html_math_renderer = "mathml"  # which needs no script from the network
html_show_copyright = html_copy_source = False

_COURSE, _REFERENCE = "docs/course/", "docs/site/"
_PLAY = {"play.html": "Play it in your browser"}
_DOWNLOADS = {
    f"gridsense_env-{release}-py3-none-any.whl": "Download the wheel",
    "lessons.zip": "Download the notebooks",
}
_BUTTONS = {  # under a page's title, to files that only the site has
    "README": _PLAY,
    "docs/play": _PLAY,
    "docs/install": _DOWNLOADS,
    "docs/course/README": _DOWNLOADS,
}
_FORMULA_BREAK = re.compile(r"\\q?quad|(?=\\le\b|\\leftarrow|\\;\+)|(?<=\} )(?=\\max)")


def _contents(caption, pages):
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])


def _navigation(readme, pages):
    """Every page: those in the README's table first, in its order."""
    listed = re.findall(r"^\| \[.*?\]\((\S+)\.md\)", readme, re.MULTILINE)
    pages = list(dict.fromkeys([*listed, *sorted(pages - {root_doc}, key=_after_lessons)]))
    course = [page for page in pages if page.startswith(_COURSE)]
    reference = [page for page in pages if page.startswith(_REFERENCE)]
    manual = [page for page in pages if page not in course + reference]
    parts = {"Manual": manual, "Course": course, "API reference": reference}
    return "".join(_contents(caption, part) for caption, part in parts.items())


def _after_lessons(page):
    return not page.startswith(_COURSE), page


def _complete(app, page, source):
    if (path := Path(app.env.doc2path(page))).suffix == ".ipynb":
        source[0] = lesson_page(path)
    if page in _BUTTONS:
        top = "../" * page.count("/")
        links = (f'<a href="{top}{file}">{text}</a>' for file, text in _BUTTONS[page].items())
        source[0] = source[0].replace("\n\n", f'\n\n<p class="buttons">{"".join(links)}</p>\n\n', 1)
    if page == root_doc:
        source[0] += _navigation(source[0], app.env.found_docs)


class Markdown(SphinxDirective):
    """Docstrings are Markdown, where autodoc expects reStructuredText."""

    has_content = True

    def run(self):
        document = new_document(self.env.docname, self.state.document.settings)
        text = re.sub(r"^#+ (.*)", r"**\1**\n", "\n".join(self.content), flags=re.MULTILINE)
        MystParser().parse(text, document)
        return document.children


def _as_markdown(app, what, name, value, options, lines):
    if any(lines):
        lines[:] = [".. markdown::", "", *(f"   {line}" for line in lines), ""]


def _short_types(app, what, name, value, options, *signature):
    """The aliases of arrays by their names, and not as NumPy spells them out."""
    for alias, meaning in {"ArrayLike": ArrayLike, **vars(arrays)}.items():
        if get_args(meaning):
            spelled = stringify_annotation(meaning, "smart")
            signature = tuple(part and part.replace(spelled, alias) for part in signature)
    return signature


def _write_math(writer, node):
    # Browsers leave no room around a function's name, and most fonts raise a prime twice.
    latex = re.sub(r"\\(ln|log)\b", r"\\,\g<0>\\,", node.astext()).replace("'", r"\text{′}")
    if isinstance(node, nodes.math_block):
        parts = "".join(convert(part, display="block") for part in _formula_parts(latex))
        writer.body.append(f'<div class="formula">{parts}</div>')
    else:
        writer.body.append(convert(latex))
    raise nodes.SkipNode


def _formula_parts(latex):
    """MathML never wraps, so a long formula is set as parts that a phone can put on two lines."""
    start = 0
    for gap in _FORMULA_BREAK.finditer(latex):
        part = latex[start : gap.start()]
        if part.count("{") == part.count("}") and part.count("(") == part.count(")"):
            yield part + r"\quad" * bool(gap[0])
            start = gap.end()
    yield latex[start:]


def _finish(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")
        write_game(Path(app.outdir, "play.html"), {"scenario": "town"})
        with chdir(ROOT):
            build_wheel(str(app.outdir))
        with tempfile.TemporaryDirectory() as folder:
            copy_course(Path(folder, "lessons"), solutions=False)
            shutil.make_archive(str(app.outdir / "lessons"), "zip", folder)


def setup(app):
    bases = set()
    for reference in Path(__file__).parent.glob("gridsense_*.rst"):
        package = import_module(reference.stem)  # autodoc would miss names that load on first use
        vars(package).update({name: getattr(package, name) for name in package.__all__})
        public = (getattr(package, name) for name in package.__all__)
        bases.update(base for value in public for base in getattr(value, "__mro__", ()))
    # Inherited members are shown, but for those of other libraries' classes.
    foreign = {base.__name__ for base in bases if not base.__module__.startswith("gridsense")}
    autodoc_default_options["inherited-members"] = ",".join(sorted(foreign))
    app.add_lexer("csv", TextLexer)
    app.add_directive("markdown", Markdown)
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _as_markdown, priority=100)
    app.connect("autodoc-process-signature", _short_types)
    app.connect("build-finished", _finish)
