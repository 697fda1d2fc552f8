"""The public interface, one name to a line: `python -m tests.library.interface` prints it."""

import importlib
import inspect
import re


def signature(function):
    """Return the arguments with their kinds and plain defaults, and no annotations."""
    found = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    text = str(inspect.Signature([p for p in parameters if not p.name.startswith("_")]))
    return re.sub(r"<function (\w+) at \w+>", r"\1", text)


def members(cls):
    """Yield the methods of a class, and the attributes that its docstring names."""
    doc = inspect.getdoc(cls) or ""
    named = re.findall(r"^(\w[\w, ]*) : ", doc.partition("Attributes\n")[2], re.MULTILINE)
    yield from (f".{name}" for names in named for name in names.split(", "))
    for name, item in inspect.getmembers(cls, callable):
        if not name.startswith("_") and (getattr(item, "__module__", None) or "").startswith(
            "mzlite"
        ):
            yield f".{name}{signature(item)}"


def describe():
    for name in (
        "mzlite",
        "mzlite.datasets",
        "mzlite.problems",
        "mzlite.theory",
        "mzlite.plotting",
    ):
        module = importlib.import_module(name)
        for key in module.__all__:
            item = getattr(module, key)
            if inspect.ismodule(item) or not callable(item):
                yield f"{name}.{key}"
            elif inspect.isfunction(item):
                yield f"{name}.{key}{signature(item)}"
            else:
                # Users construct the classes that have a constructor of their own.
                own = "Parameters\n" in (item.__doc__ or "")
                yield f"{name}.{key}{signature(item) if own else ''}"
                yield from (f"{name}.{key}{member}" for member in members(item))


if __name__ == "__main__":
    print(*describe(), sep="\n")
