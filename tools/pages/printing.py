"""Arrange the whole book for print. The look of its pages is in preamble.tex."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.texescape import escape
from sphinx_exercise.nodes import solution_node
from sphinx_proof.nodes import proof_node

from tools.pages.downloads import PDF

LINE_PIXELS = 780  # a figure this wide on the site would fill the line
LINE_CHARACTERS = 92
LONGEST_WORD = 24  # a longer one is a path or a dotted name, which TeX can break


def latex(code: str) -> nodes.raw:
    return nodes.raw("", code, format="latex")


def word_widths(entry: nodes.entry) -> list[float]:
    """Return roughly how many letters of the text's font each word of a table's entry takes."""
    widths = []
    for text in entry.findall(nodes.Text):
        if isinstance(text.parent, nodes.math):
            widths.append(len(re.sub(r"\\[a-zA-Z]+|[{}^_ ]", "", text)) * 1.3 + 2)
        else:
            scale = 1.25 if isinstance(text.parent, nodes.literal) else 1
            widths += [scale * len(word) + 1 for word in text.split()]
    return widths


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
        "tableofcontents": r"\renewcommand{\contentsname}{Contents}\sphinxtableofcontents",
        "makeindex": "",
        "printindex": "",
        "fvset": r"\fvset{fontsize=\fontsize{7.6}{9.6}\selectfont}",  # 100 characters to a line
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
        self.unbox_proofs()
        pages = {page["docname"]: page for page in self.document.findall(addnodes.start_of_file)}
        for name, page in pages.items():
            self.gather_solutions(page)
            page.insert(0, latex(r"\clearpage"))
            if name == "book/references":
                self.list_references(page)
        self.divide_into_parts(pages)

    def drop_folded_code(self) -> None:
        """Leave out what the site folds away, other than solutions: plotting and checking code."""
        for cell in list(self.document.findall(nodes.container)):
            if cell.get("hide_mode") == "input":
                del cell[0]
            elif cell.get("hide_mode") == "all":
                cell.parent.remove(cell)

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
        for table in list(self.document.findall(nodes.table)):
            rows = [list(map(word_widths, row)) for row in table.findall(nodes.row)]
            columns = list(zip(*rows))
            longest = [max(max(words, default=1) for words in column) for column in columns]
            least = [min(word, LONGEST_WORD) for word in longest]
            wanted = [max(map(sum, column)) for column in columns]
            room = LINE_CHARACTERS - 2 * len(columns)
            if sum(wanted) > room:
                # Each column has room for its longest word, and a share of what is left.
                wants = [max(most - word, 0) ** 0.7 + 0.1 for most, word in zip(wanted, least)]
                spare = max(room - sum(least), 0) / sum(wants)
                widths = [round(word + spare * want) + 2 for word, want in zip(least, wants)]
                ragged = r">{\raggedright\arraybackslash}"
                spec = "".join(rf"{ragged}\X{{{width}}}{{{sum(widths)}}}" for width in widths)
                table.parent.insert(table.parent.index(table), addnodes.tabular_col_spec(spec=spec))
                table["classes"] += ["longtable"] * (len(rows) > 6)

    def unbox_proofs(self) -> None:
        """Set proofs as plain text: their boxes have no title."""
        for proof in list(self.document.findall(proof_node)):
            proof.parent.replace(proof, [*proof[0].children, latex(r"\bookqed")])

    def list_references(self, page: addnodes.start_of_file) -> None:
        """Drop the heading of each work, which only gives links something to point at."""
        for work in list(page.next_node(nodes.section).findall(nodes.section, include_self=False)):
            work.parent.replace(work, [nodes.target(ids=work["ids"]), *work[1:]])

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
