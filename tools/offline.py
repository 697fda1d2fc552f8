"""Copy the built site to one that needs no network: ``python -m tools.offline``."""

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / ".cache" / "npm"
CDN = "https://cdn.jsdelivr.net/npm/"

# What the pages load from each package.
PACKAGES = {
    "mathjax@3.2.2": [
        "LICENSE",
        "es5/tex-mml-chtml.js",
        "es5/input/tex/extensions/*",
        "es5/output/chtml/fonts/woff-v2/*",
    ],
    "requirejs@2.3.4": ["require.js"],
    "@jupyter-widgets/html-manager@1.0.6": ["LICENSE", "dist/embed-amd.js", "dist/*.woff2"],
}


def fetch(package: str) -> Path:
    """Return the folder of an npm package, downloading it the first time."""
    folder = CACHE / package.replace("/", "+")
    if folder.exists():
        return folder
    npm = shutil.which("npm")
    if npm is None:
        raise SystemExit("The offline copy takes its scripts from npm: install Node.js first.")
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as work:
        command = [npm, "pack", "--loglevel=error", package]
        subprocess.run(command, cwd=work, check=True, stdout=subprocess.DEVNULL)
        # Debian 12's Python lacks tarfile's safe extraction, and tar is safe by default.
        archive = next(Path(work).glob("*.tgz")).name
        subprocess.run(["tar", "-xzf", archive], cwd=work, check=True)
        try:
            Path(work, "package").rename(folder)
        except OSError:
            if not folder.exists():  # otherwise another build got there first
                raise
    return folder


def localize(site: Path) -> None:
    """Put the scripts inside `site`, and point its pages at them."""
    vendor = site / "_static" / "vendor"
    for package, patterns in PACKAGES.items():
        folder = fetch(package)
        for file in (file for pattern in patterns for file in folder.glob(pattern)):
            target = vendor / package / file.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
    for page in site.rglob("*.html"):
        local = Path(os.path.relpath(vendor, page.parent)).as_posix()
        text = page.read_text("utf-8")
        for package in PACKAGES:
            text = text.replace(f'"{CDN}{package}/', f'"{local}/{package}/')
        page.write_text(text, "utf-8")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    site, copy = ROOT / "_build" / "html", ROOT / "_build" / "offline"
    if not (site / "index.html").exists():
        raise SystemExit("There is no site in _build/html: build the book first.")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(site, copy)
    localize(copy)
    print("The offline copy is in _build/offline: open index.html there.")


if __name__ == "__main__":
    main()
