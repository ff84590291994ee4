"""Headers that join a measure to the name of a series, as "Close (ALDR)" and "ALDR_volume" do."""

import re

from .lookup import plain_name
from .table import Table

_MEASURE = r"adj[ _.]?close|adjusted|open|high|low|close|last|price|volume|vol|bid|ask|mid|value"
_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"[\W_]*(?P<measure>{_MEASURE})(?P<name>)[\W_]*",
        rf"[\W_]*(?P<measure>{_MEASURE})[ _.,:|(\[/'\"-]+(?P<name>.+?)[)\]'\"]*",
        rf"[(\['\"]*(?P<name>.+?)[ _.,:|(\[/'\"-]+(?P<measure>{_MEASURE})[\W_]*",
    )
]


def measures_in(table: Table) -> dict[str, dict[int, str]]:
    """For each measure that several series have, their columns and names."""
    found: dict[str, dict[int, str]] = {}
    for column, header in enumerate(table.headers[0] if len(table.headers) == 1 else ()):
        parts = next(filter(None, (form.fullmatch(header) for form in _FORMS)), None)
        if parts and parts["name"] and not re.fullmatch(_MEASURE, parts["name"], re.I):
            found.setdefault(plain_name(parts["measure"]), {})[column] = parts["name"]
    return {measure: names for measure, names in found.items() if len(set(names.values())) == len(names) > 1}
