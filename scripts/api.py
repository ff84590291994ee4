"""Write docs/api.md from the public docstrings: python scripts/api.py."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import curvepanel as cp

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
HEAD = """# Python reference

`scripts/api.py` makes this page from the docstrings. The examples assume `import curvepanel as cp` and
`import numpy as np`, in the folder that `curvepanel demo` makes. Bad input raises `cp.InputError`. A result
that stands, though data was left out or an assumption is in doubt, comes with a `cp.ModelWarning`."""
LISTS = ("Parameters", "Attributes", "Returns")


def public() -> dict[str, Any]:
    """The functions of `cp`, then `Store` and its methods."""
    functions = {name: getattr(cp, name) for name in dir(cp) if name.islower() and name[0] != "_"}
    methods = {
        f"Store.{name}": each
        for name, each in vars(cp.Store).items()
        if name[0] != "_" and inspect.isfunction(each)
    }
    return functions | {"Store": cp.Store} | methods


def sections(documented: Any) -> dict[str, str]:
    """A numpydoc docstring's sections by their titles. That of the summary is empty."""
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.M)]
    return {title: text.strip() for title, text in zip(parts[::2], parts[1::2], strict=True)}


def entries(section: str) -> Iterator[tuple[str, str, str]]:
    """The names, type and description of each entry of a list. A returned value may have no name."""
    for head, body in re.findall(r"^(\S.*)((?:\n .*)*)", section, re.M):
        names, _, kind = head.rpartition(" : ")
        yield names, kind, " ".join(body.split())


def parameters(function: Any) -> list[inspect.Parameter]:
    known = inspect.signature(function).parameters.values()
    return [each.replace(annotation=each.empty) for each in known if each.name != "self"]


def _signature(name: str, function: Any) -> str:
    call = name.replace("Store.", "store.") if "." in name else f"cp.{name}"
    return textwrap.fill(f"{call}{inspect.Signature(parameters(function))}", 110, subsequent_indent="    ")


def _paragraphs(name: str, documented: Any) -> Iterator[str]:
    yield f"## {name}"
    if not inspect.isclass(documented):
        yield f"```text\n{_signature(name, documented)}\n```"
    for title, text in sections(documented).items():
        if title in LISTS:
            yield f"**{title}**"
            yield "\n".join(
                f"- `{names}` ({kind}): {words}" if names else f"- {kind}: {words}"
                for names, kind, words in entries(text)
            )
        elif title == "Examples":
            yield from (
                f"```pycon\n{part}\n```" if part[:3] == ">>>" else part for part in text.split("\n\n")
            )
        else:
            yield f"**{title}.** {text}" if title else text


def page() -> str:
    names = public()
    index = ", ".join(f"[`{name}`](#{name.lower()})" for name in names if "." not in name)
    body = [paragraph for name, each in names.items() for paragraph in _paragraphs(name, each)]
    return "\n\n".join([HEAD, index, *body]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
