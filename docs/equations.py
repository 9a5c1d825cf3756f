"""A MkDocs hook that sets LaTeX as MathML, so that the manual needs no script and no network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# What pymdownx.arithmatex makes of $...$, and pymdownx.superfences of a fence named math.
INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.S)
BLOCK = re.compile(r'<div class="equation">(.*?)</div>', re.S)


def mathml(latex: str, display: str) -> str:
    markup = convert(html.unescape(latex), display=display)
    if "\\" in markup or "<mi>&</mi>" in markup:  # the converter prints what it does not know
        raise PluginError(f"latex2mathml cannot set {latex!r}. Write it with other commands.")
    # Browsers space bars and slashes as they would a plus sign.
    markup = re.sub(
        r"<mo>(&#x0007C;|&#x0002F;)", r'<mo lspace="0" rspace="0" stretchy="false">\1', markup
    )
    # The converter leaves no space about a function's name, and MathML adds none to an <mi>.
    return re.sub(r"<mi>(ln|cos)</mi>", r'<mo lspace="0.1em" rspace="0.17em">\1</mo>', markup)


def on_page_content(page_html: str, **_: object) -> str:
    page_html = INLINE.sub(lambda found: mathml(found[1], "inline"), page_html)
    return BLOCK.sub(
        lambda found: f'<div class="equation">{mathml(found[1], "block")}</div>', page_html
    )
