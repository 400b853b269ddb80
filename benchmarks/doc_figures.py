"""Draw the pictures of the docs' examples, by running the pages' own code.

A page that shows img/NAME.png must leave a display in a variable called NAME.
"""

import sys
from pathlib import Path

import matplotlib

from tests import pages

from .harness import IMAGES, options, progress, save

PAGES = ("harm", "paper", "plots", "reporting")


def draw(page, quick):
    namespace = {}
    for code, _ in progress(pages.examples(page), page.stem):
        print(pages.run(code, namespace), end="")
    for picture in map(Path, pages.links(page)):
        if picture.suffix == ".png":
            save(namespace[picture.stem].figure_, picture.stem, quick)


def main():
    chosen = options(__doc__, PAGES)
    matplotlib.use("Agg")
    for page in chosen.only:
        try:
            draw(IMAGES.parent / "guide" / f"{page}.md", chosen.quick)
        except FileNotFoundError as error:
            print(f"Skipping {page}: {error.filename} is missing.", file=sys.stderr)


if __name__ == "__main__":
    main()
