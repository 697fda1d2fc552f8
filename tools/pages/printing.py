"""Arrange the whole book for print. The look of its pages is in preamble.tex."""

from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.texescape import escape
from sphinx_exercise.nodes import solution_node

from tools.pages.downloads import PDF

LINE_PIXELS = 780  # a figure this wide on the site would fill the line


def latex(code: str) -> nodes.raw:
    return nodes.raw("", code, format="latex")


def configure(app: Sphinx, config: Config) -> None:
    """Set the paper, the fonts and the title page."""
    name = Path(PDF).with_suffix(".tex").name
    config.latex_documents = [(config.root_doc, name, config.html_title, config.author, "manual")]
    config.latex_domain_indices = False
    config.latex_use_xindy = False
    config.latex_table_style = ["booktabs"]
    config.latex_elements = {
        "papersize": "a4paper",
        "pointsize": "11pt",
        "extraclassoptions": "openany",
        "fncychap": "",
        "makeindex": "",
        "printindex": "",
        "fvset": r"\fvset{fontsize=\fontsize{7.3}{9.4}\selectfont}",  # 100 characters to a line
        "sphinxsetup": "hmargin=22mm, vmargin=25mm",
        "preamble": Path(__file__).with_name("preamble.tex").read_text("utf-8"),
    }


class ArrangeForPrint(SphinxPostTransform):
    """Rearrange the one tree into which the LaTeX builder joins all pages."""

    default_priority = 40  # after each solution has taken in its code
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        self.drop_folded_code()
        self.place_figures()
        self.share_out_columns()
        pages = list(self.document.findall(addnodes.start_of_file))
        for page in pages:
            self.gather_solutions(page)
        self.divide_into_parts({page["docname"]: page for page in pages})

    def drop_folded_code(self) -> None:
        """Leave out the plotting code that the site folds away."""
        for cell in list(self.document.findall(nodes.container)):
            if cell.get("hide_mode") == "input":
                del cell[0]

    def place_figures(self) -> None:
        """Centre each figure, say where its sliders stand, and keep it with its caption."""
        for image in list(self.document.findall(nodes.image)):
            if "settings" not in image:  # not from `mzlite.plotting`
                continue
            image["width"] = f"{min(100, 100 * int(image['width']) // LINE_PIXELS)}%"
            figure = nodes.container("", latex(r"\begin{bookfigure}"), image.deepcopy())
            if image["settings"]:
                figure += latex(rf"\sliders{{{escape(image['settings'], 'xelatex')}}}")
            cell = image.parent.parent
            after = cell.next_node(descend=False, siblings=True)
            last = image is list(cell.findall(nodes.image))[-1]
            if last and after is not None and "figure-caption" in after["classes"]:
                image.parent.remove(image)
                after.parent.replace(after, figure)
                figure += [latex(r"\bookcaption"), after]
            else:
                image.parent.replace(image, figure)
            figure += latex(r"\end{bookfigure}")

    def share_out_columns(self) -> None:
        """Give tables with long entries fixed widths, without which a long table never wraps."""
        for table in self.document.findall(nodes.table):
            rows = [[entry.astext() for entry in row] for row in table.findall(nodes.row)]
            lengths = [max(map(len, column)) for column in zip(*rows)]
            if sum(lengths) > 80:
                table["classes"] = ["colwidths-given", *["longtable"] * (len(rows) > 6)]
                for column, length in zip(table.findall(nodes.colspec), lengths):
                    column["colwidth"] = round(length**0.6) + 2

    def gather_solutions(self, page: addnodes.start_of_file) -> None:
        """Move a page's solutions to its end, out of their boxes, in which code cannot break."""
        section = nodes.section("", nodes.title("", "Solutions"))
        for solution in list(page.findall(solution_node)):
            title, *content = solution.children
            section += nodes.target(ids=solution["ids"])
            section += [nodes.rubric("", "", *title.children), *content]
            solution.parent.remove(solution)
        if len(section) > 1:
            page.next_node(nodes.section).extend([latex(r"\clearpage"), section])

    def divide_into_parts(self, pages: dict[str, addnodes.start_of_file]) -> None:
        """Make the front page a preface, and number parts and chapters as the site does."""
        front = self.document.next_node(nodes.section)
        parts = self.config.external_site_map.root.subtrees
        for name in (name for part in parts for name in part.files()):
            pages[name].parent.remove(pages[name])
        preface = nodes.section("", nodes.title("", "Preface"), *front[1:])
        front[1:] = [latex(r"\unnumbered"), preface]
        for part in parts:
            front += latex(rf"\bookpart{{{escape(part.caption, 'xelatex')}}}")
            for name in part.files():
                number = self.env.toc_secnumbers.get(name, {}).get("")
                front += latex(rf"\numbered{{{number[0]}}}" if number else r"\unnumbered")
                front += pages[name]
