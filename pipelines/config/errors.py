"""The wording of errors in keys and keywords."""

from pydantic import ValidationError


def explain(error: ValidationError, depth: int = 1) -> tuple[list[str], str]:
    """The first fault's place, as up to `depth` keys, and the rest of a sentence that starts with them.

    The text of a validator's own error is whole, and follows a colon.
    """
    faults = error.errors()
    first = faults[0]
    place = [part for part in first["loc"] if isinstance(part, str)][:depth]
    if first["type"] == "value_error":
        return place, f": {first['msg'].removeprefix('Value error, ')}"
    if first["type"].startswith("missing") and isinstance(first["loc"][-1], str):
        return place, " is missing. Add it."
    wanted = [fault["msg"] for fault in faults if list(fault["loc"][: len(place)]) == place]
    choices = " or ".join(dict.fromkeys(each.removeprefix("Input should be ") for each in wanted))
    return place, f" cannot be {first['input']!r}. Set it to {choices}."


def explain_keyword(error: ValidationError, key: str = "") -> str:
    """For a call's keyword or one table's key; `key` names a value that was checked by itself."""
    place, cause = explain(error, 0 if key else 1)
    return f"{key or ''.join(place)}{cause}".removeprefix(": ")


def explain_table(error: ValidationError) -> str:
    """For a whole configuration, with the table and key."""
    place, cause = explain(error, 2)
    if len(place) == 2 or place == ["store"]:
        return f"[{place[0]}] {place[1]}{cause}" if place[1:] else f"store{cause}"
    cause = cause.lstrip(": ")
    return cause if not place or cause.startswith("[") else f"[{place[0]}] {cause}"
