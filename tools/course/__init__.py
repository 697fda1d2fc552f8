"""Hand out and mark the book's assignments with nbgrader.

Run ``python -m tools.course --help`` for the commands; ``book/marking.md`` is the guide.

`sources` reads an assignment and `release` hands it out. In `marking`, `walk` lists the files,
`intake` says whose each is, `bundles` gathers them by person, `submission` has one notebook
mended by `repair` and run by `engine`, and `reports` show the `results` with the `sheet`'s marks.
"""
