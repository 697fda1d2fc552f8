"""Make each solution one box: its words, its code and what the code prints."""

from typing import Any

from docutils import nodes
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx_exercise.nodes import solution_node


class JoinSolutions(SphinxPostTransform):
    """Move the folded cells that follow a solution into it; in a notebook they cannot be."""

    default_priority = 30  # after sphinx-exercise writes the titles, before MyST-NB folds cells

    def run(self, **kwargs: Any) -> None:
        for solution in list(self.document.findall(solution_node)):
            for cell in solution.parent[solution.parent.index(solution) + 1 :]:
                if "tag_hide-cell" not in cell["classes"]:
                    break
                cell["classes"].remove("tag_hide-cell")
                del cell["hide_mode"]
                solution.parent.remove(cell)
                solution += cell
            # The whole title is the button that unfolds it, so it cannot also be a link.
            for link in list(solution[0].findall(nodes.reference)):
                link.parent.replace(link, link.children)
