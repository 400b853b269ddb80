"""Draw the pictures of the tutorial and of the page on plots, by running the pages' own code.

A page that shows img/NAME.png must leave a display in a variable called NAME.
"""

import re

import matplotlib

from .harness import IMAGES, options, progress, save

PAGES = ("tutorial", "plots")


def draw(page, quick):
    text = (IMAGES.parent / f"{page}.md").read_text(encoding="utf-8")
    namespace = {}
    for block in progress(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M), page):
        exec(block, namespace)
    for name in re.findall(r"\(img/(\w+)\.png\)", text):
        save(namespace[name].figure_, name, quick)


def main():
    chosen = options(__doc__, PAGES)
    matplotlib.use("Agg")
    for page in chosen.only:
        draw(page, chosen.quick)


if __name__ == "__main__":
    main()
