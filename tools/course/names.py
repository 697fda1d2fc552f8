"""Students' names, as course platforms, spreadsheets and file systems spell them."""

import re

from .files import digest

#: A folder, or the start of a file's name. The number is new with each assignment.
MOODLE = re.compile(r"(?P<name>.+?)(_(?P<id>\d+))?_assignsubmission_[a-z]+_?(?P<file>.*)")

#: A file's name. The id lasts and the number of the upload rises; a date is not taken for them.
CANVAS = re.compile(
    r"(LATE_)?(?P<name>[^\sA-Z.]+?)(_LATE|_late)?_(?!20\d\d_\d\d?_)(?P<id>\d+|(?<=anon_)[^\W_]+)_"
    r"((?P<upload>\d+)_(?P<file>.+\..+)|(text|link)\.html)"
)

#: The names of anonymous marking, which last for one assignment.
ANONYMOUS = re.compile(r"(Participant|anon)_[^\W_]+")


def person(name: str) -> str:
    """Return the student that a folder's `name` stands for."""
    if not (match := MOODLE.fullmatch(name)):
        return name
    return f"Participant_{match['id']}" if match["name"] == "Participant" else match["name"]


def loose(name: str) -> str:
    """Return what is left of `name` whatever a spreadsheet does to case, apostrophe and zeros."""
    text = " ".join(person(name.removeprefix("'")).casefold().split())
    return text.lstrip("0") if text.isdecimal() else text


def folder(student: str) -> str:
    """Return a name for the student's folder that is theirs alone on any system."""
    safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", student)[:80].rstrip(". ")
    return student if safe == student else f"{safe}-{digest(student)[:6]}"
