"""Files on web servers, whose listings give no sizes, whose errors vary, and whose queries may be secret."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import parse_qsl

from .. import InputError
from .urls import redact

_SERIES_KEY = re.compile(r"s|id|code|(symbol|ticker|series|station|pair|instrument)s?(_?id)?", re.I)
_LOGIN_KEY = re.compile(r"x-(amz|goog)-|token|key|sig|secret|passw|auth|expires|crumb|policy", re.I)


def is_web(location: str) -> bool:
    return location.startswith(("http://", "https://"))


@contextmanager
def answering(url: str) -> Iterator[None]:
    """Report a server's failure with its URL. fsspec takes every one of them for a missing file."""
    from aiohttp import ClientError

    try:
        yield
    except (ClientError, FileNotFoundError, TimeoutError) as error:
        cause = error.__cause__ if isinstance(error, FileNotFoundError) else error
        status = getattr(cause, "status", None) if cause else 404
        why = f"the server answers {status}" if status else f"the transfer fails with {type(cause).__name__}"
        raise InputError(
            f"{redact(url)} cannot be read: {why}. Try again, or mend files under [source]."
        ) from None


def web_names(urls: Sequence[str]) -> dict[str, str]:
    """Each URL without its login and query, but for what tells it from others at the same address.

    That is the series which it asks for, as in "/get?AAPL", and a digest of what else differs.
    """
    groups: dict[str, dict[str, set[tuple[str, str]]]] = defaultdict(dict)
    for url in urls:
        groups[redact(url)][url] = set(parse_qsl(url.partition("?")[2], keep_blank_values=True))
    names = {}
    for address, queries in groups.items():
        shared = set.intersection(*queries.values())
        own = {url: sorted(query - shared) for url, query in queries.items()}
        # A renewed token must not rename a file, unless nothing else tells it from another.
        lasting = {url: [pair for pair in own[url] if not _LOGIN_KEY.search(pair[0])] for url in own}
        own = lasting if len(set(map(tuple, lasting.values()))) == len(own) else own
        for url, pairs in own.items():
            series = [pair for pair in pairs if _SERIES_KEY.fullmatch(pair[0]) and len(pair[1]) < 24][:1]
            rest = [pair for pair in pairs if pair not in series]
            mark = "".join(value for _, value in series)
            mark += "~" + hashlib.sha256(repr(rest).encode()).hexdigest()[:8] if rest else ""
            names[url] = f"{address}?{mark}" if mark else address
    return names
