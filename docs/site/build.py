"""Build the manual as a site. Any warning, such as a broken link, fails the build.

Usage: python docs/site/build.py [FOLDER]. The default is build/manual. It needs the extra `docs`.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
_LOADED_FROM_NETWORK = re.compile(r"""<(?:link\b[^>]*\bhref|[^>]*\bsrc)=["']?((?:https?:)?//[^"' >]+)""")


def build(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:  # a kept one would not notice that a command's help changed
        options = ["--quiet", "--fail-on-warning", "--conf-dir", HERE, "--doctree-dir", cache]
        if build_main([str(word) for word in (*options, ROOT, folder)]):
            raise SystemExit("The site has the faults above.")
    for page in folder.rglob("*.html"):
        if remote := _LOADED_FROM_NETWORK.search(page.read_text(encoding="utf-8")):
            raise SystemExit(f"{page} loads {remote[1]}. Keep that file in docs/, so that it shows offline.")
    shutil.copy(folder / "README.html", folder / "index.html")
    print(folder / "index.html")


if __name__ == "__main__":
    build(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build" / "manual")
