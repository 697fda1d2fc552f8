"""Hand out and mark the book's assignments with nbgrader.

Run ``python -m tools.course --help`` for the commands; ``book/teaching.md`` is the guide.

==========  =====================================================================
sources     find the source notebooks, name their kinds of cell, and vet them
text        a source notebook as plain text and back, for editing
checks      the checking functions that every student notebook carries
release     student notebooks, and their pages on the site
intake      a folder or zip, read as "who handed in which files"
repair      a student's answers, put back into an intact notebook
engine      nbgrader: generate an assignment, autograde a notebook
execute     nbgrader's executor, made to outlive a hung or dead kernel
results     what marking one notebook found
sheet       the teacher's sheet of written marks
reports     marks.csv, feedback for students, answers for the teacher to read
marking     the ``grade`` command, from submissions to reports
files       atomic writing, and CSV that is safe in a spreadsheet
errors      the error that is shown without a traceback
==========  =====================================================================
"""
