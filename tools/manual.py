"""MkDocs hooks: add the generated reference, link names to it, and typeset the formulas.

Formulas become MathML when the site is built, so a reader's browser needs no script and no network.
"""

import html
import logging
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from reference_pages import api_addresses, api_pages, api_titles, command_sections

EXAMPLES = Path(__file__).parents[1] / "examples"
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_NAME = re.compile(r"^ *```.*?^ *```|(?<!\[)`(fs\.[\w.]+)`", re.DOTALL | re.MULTILINE)
_BRACKET = re.compile(r'<m[io](?: stretchy="false")?>(&#x027E[89];|&#x0007C;)</m[io]>')
_FIXED_BRACKET = r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>'
_UNIT = re.compile(r"(<code.*?</code>)|(?<=\d) (?=%|(?:[kMs]|ms|m?Ha²?|[MG]B)\b)", re.DOTALL)
_log = logging.getLogger("mkdocs.hooks.manual")


def on_config(config):
    reference = next(part["Reference"] for part in config.nav if "Reference" in part)
    reference.insert(1, {"Python": [{title: path} for path, title in api_titles().items()]})


def on_files(files, config):
    for path in EXAMPLES.glob("*.py"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    for path, text in api_pages():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri == "reference/commands.md":
        markdown = "\n\n".join([markdown, *command_sections()])
    addresses, folder = api_addresses(), posixpath.dirname(page.file.src_uri) or "."

    def linked(found):
        if found[1] not in addresses:
            return found[0]
        return f"[{found[0]}]({posixpath.relpath(addresses[found[1]], folder)})"

    # In the checkout the examples lie beside docs/, and in the site inside it.
    return _NAME.sub(linked, markdown).replace("../examples/", "examples/")


def on_page_content(content, page, config, files):
    def typeset(found):
        tag, latex = found[1], html.unescape(found[2]).strip()
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if unknown := re.findall(r">(\\[a-zA-Z]+)<", mathml):
            _log.warning("%s: cannot typeset %s in %s", page.file.src_uri, unknown[0], latex)
        # As in LaTeX, only brackets that follow \left or \right grow with their content.
        mathml = _BRACKET.sub(_FIXED_BRACKET, mathml)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    # No line may break inside an option, or between a number and its unit.
    content = re.sub(r"<code>(--[^<]{1,30})</code>", r'<code class="option">\1</code>', content)
    content = _UNIT.sub(lambda found: found[1] or "&nbsp;", content)
    return _FORMULA.sub(typeset, content)
