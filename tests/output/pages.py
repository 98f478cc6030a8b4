"""Read a report's page as its reader does."""

import base64
import html
import re
from xml.etree import ElementTree

from markupsafe import escape


def sections(page):
    return re.findall(r'<section id="([\w-]+)"', page)


def section(page, key):
    return re.search(rf'<section id="{key}">.*?</section>', page, re.DOTALL)[0]


def for_reader(page):
    """Without the last appendix, which has the plan and the script."""
    return page.replace(section(page, "repeat"), "")


def text_of(page):
    return html.unescape(re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL))


def _figure(page, caption):
    # A section on its own has no numbers before its captions.
    heading = f"(</b> |<figcaption>){re.escape(escape(caption))}</figcaption>"
    start = re.search(heading, page).start()
    return page[start : page.index("</figure>", start)]


def table(page, caption):
    """The rows under the header of the first table with this caption."""
    rows = re.findall("<tr>(.*?)</tr>", _figure(page, caption))[1:]
    return [[html.unescape(cell) for cell in re.findall("<td.*?>(.*?)</td>", row)] for row in rows]


def figure_texts(page, caption):
    images = re.findall(r'src="data:[^,]*,([^"]*)', _figure(page, caption))
    drawings = (ElementTree.fromstring(base64.b64decode(image)) for image in images)
    return [element.text for drawing in drawings for element in drawing.findall(".//{*}text")]
