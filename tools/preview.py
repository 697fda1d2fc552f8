"""Build one page apart from the rest of the book, and take screenshots of it."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
import yaml
from PIL import Image
from playwright.sync_api import Browser

from tools import browser, lab, offline

ROOT = Path(__file__).resolve().parents[1]
STUDENT = "book/assignments/student"
MAX_PAGE_BYTES = 3_000_000
UNRESOLVED = re.compile(r"xref_missing|label .* not found|undefined label|unknown document")


def headings(path: Path) -> str:
    """Return a page's headings alone: enough for links to it to resolve."""
    text = ""
    if path.exists():
        text = path.read_text("utf-8")
        if path.suffix == ".ipynb":
            cells = json.loads(text)["cells"]
            text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    text = re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)
    return "\n\n".join(re.findall(r"^#{1,3} .*", text, re.MULTILINE)) or f"# {path.stem}"


def stage(page: Path, source: Path) -> str:
    """Lay out a book in which only `page` has content. Return the page's name in it."""
    inside = page.is_relative_to(ROOT / "book")
    target = page.relative_to(ROOT) if inside else Path("book", page.name)
    name = target.with_suffix("").as_posix()
    # The pages' data and pictures come along; the pages themselves are replaced below.
    ignore = shutil.ignore_patterns("*.ipynb", "*.md", "source", ".*")
    shutil.copytree(ROOT / "book", source / "book", ignore=ignore)

    toc = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
    entries = [entry for part in toc["parts"] for entry in part["chapters"]]
    names = [toc["root"], *(entry["file"] for entry in entries)]
    if name.startswith("book/assignments/") and (ROOT / STUDENT).exists():
        shutil.copytree(ROOT / STUDENT, source / STUDENT, dirs_exist_ok=True)
    else:
        for entry in entries:
            entry.pop("sections", None)
    if name not in names and not name.startswith(STUDENT):
        [part for part in toc["parts"] if part.get("numbered")][-1]["chapters"].append(
            {"file": name}
        )
    (source / "_toc.yml").write_text(yaml.safe_dump(toc), "utf-8")

    stubs = []
    for other in set(names) - {name}:
        markdown = (ROOT / f"{other}.md").exists()
        stub = source / f"{other}.{'md' if markdown else 'ipynb'}"
        stub.parent.mkdir(parents=True, exist_ok=True)
        text = headings(ROOT / stub.relative_to(source))
        if not markdown:
            cells = [nbformat.v4.new_markdown_cell(text)]
            text = nbformat.writes(nbformat.v4.new_notebook(cells=cells))
        stub.write_text(text, "utf-8")
        stubs.append(stub.relative_to(source).as_posix())
    (source / target).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(page, source / target)

    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    config["execute"]["exclude_patterns"] = stubs
    config["sphinx"]["local_extensions"] = {"tools.sphinx_book": str(ROOT)}
    (source / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")
    return name


def build(source: Path) -> list[str]:
    """Build a staged book, and return its warnings. Unresolved links are only printed."""
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    result = subprocess.run(
        [*command, "build", "-q", str(source)], capture_output=True, text=True, check=False
    )
    log = re.sub(r"\x1b\[[\d;]*m", "", result.stderr).replace(f"{source}{os.sep}", "")
    if result.returncode:
        raise SystemExit(result.stdout + log)
    warnings = []
    for line in filter(str.strip, log.splitlines()):
        if UNRESOLVED.search(line):
            print(f"unresolved here, but must resolve in the whole book: {line}")
        elif not line.startswith("[IPKernelApp]"):
            warnings.append(line)
    return warnings


def photograph_site(
    chromium: Browser, origin: str, name: str, view: str, out: Path, unfold: bool
) -> list[str]:
    """Save the page as screen-high pictures, and return its faults."""
    viewport = browser.PHONE if view == "phone" else browser.DESKTOP
    scheme = "dark" if view == "dark" else "light"
    page, errors = browser.new_page(chromium, origin, viewport=viewport, color_scheme=scheme)
    browser.load(page, f"{origin}{name}.html")
    if unfold:
        browser.unfold(page)
    page.wait_for_timeout(500)
    image = Image.open(io.BytesIO(page.screenshot(full_page=True, timeout=120_000)))
    height = viewport["height"]
    for number, top in enumerate(range(0, image.height, height), 1):
        screen = image.crop((0, top, image.width, min(top + height, image.height)))
        screen.save(out / f"{view}-{number:02}.png")
    errors += browser.faults(page)
    browser.unfold(page)
    errors += browser.stuck_sliders(page)
    browser.resize(page, browser.PHONE)
    errors += browser.overflow(page)
    page.close()
    return errors


def photograph_lab(chromium: Browser, source: Path, name: str, out: Path) -> None:
    """Save pictures of the notebook in a private JupyterLab, after Run All."""
    with lab.open_notebook(chromium, source, name) as page:
        page.evaluate("jupyterapp.shell.collapseLeft()")
        lab.run_all(page)
        page.wait_for_timeout(3000)
        panel = page.locator(".jp-Notebook .jp-WindowedPanel-outer")
        total, height = panel.evaluate(
            "e => [e.querySelector('.jp-WindowedPanel-viewport').scrollHeight, e.clientHeight]"
        )
        for number, top in enumerate(range(0, total, height), 1):
            panel.evaluate("(e, top) => { e.scrollTop = top; }", top)
            page.wait_for_timeout(300)
            page.screenshot(path=out / f"lab-{number:02}.png")


def preview(page: Path, out: Path | None, views: list[str], *, unfold: bool) -> bool:
    """Write screenshots of `page` to `out`. Return whether the page is free of faults."""
    out = out or Path(tempfile.mkdtemp(prefix=f"{page.stem}-"))
    out.mkdir(parents=True, exist_ok=True)
    for view in ("desktop", "phone", "dark", "lab"):
        for old in out.glob(f"{view}-[0-9][0-9].png"):
            old.unlink()
    with tempfile.TemporaryDirectory() as work:
        source = Path(work, "source")
        name = stage(page, source)
        faults = build(source)
        site = source / "_build" / "html"
        offline.localize(site)
        size = (site / f"{name}.html").stat().st_size
        if size > MAX_PAGE_BYTES:
            faults.append("the page is over 3 MB: use fewer or smaller slider frames")
        with browser.serve(site) as origin, browser.chromium() as chromium:
            for view in views:
                if view != "lab":
                    faults += photograph_site(chromium, origin, name, view, out, unfold)
                elif page.suffix == ".ipynb":
                    photograph_lab(chromium, source, name, out)
    for fault in dict.fromkeys(faults):
        print(f"FAULT: {fault}")
    print(f"{page.name}: {size / 1e6:.2f} MB. Screenshots in {out}:")
    print(" ", *sorted(picture.name for picture in out.glob("*.png")))
    return not faults
