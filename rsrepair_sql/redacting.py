"""Hiding passwords and tokens. Every error, warning, report, page and log passes through
`redact`."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

HIDDEN = "***"
_SENSITIVE = r"[\w.-]{0,40}(?:password|passwd|pwd|secret|token|key|signature|sig|credentials?|auth)"
# A path library may have made one slash of two.
_START = r"\b[A-Za-z][\w+.-]{1,30}:[/\\]{1,2}"
_PATTERNS = [
    # https://token@host or https://token:anything@host. Under other schemes the first part is a
    # user or a container.
    re.compile(r"(?i)(\bhttps?:/{1,2})[^\s:/@]{1,2000}(?=@|:(?!\d{1,5}[/?])\S{0,2000}@)"),
    # scheme://user:password@host, where the password may hold @, / or #.
    re.compile(rf"({_START}[^\s:/@]{{0,200}}:)(?!\d{{1,5}}[/?])\S{{1,2000}}(?=@)"),
    # ?token=..., &sig=..., #access_token=... and ;password=...
    re.compile(rf"""(?i)([?&;#]{_SENSITIVE}=)[^\s&;'"]+"""),
    # host=db password=secret, as libpq takes it.
    re.compile(
        r"""(?i)(\b(?:password|passwd|pwd)=)(?:'[^']*'|[^\s&;'"]+)(?=.*\b(?:host|dbname|user)=)"""
    ),
    re.compile(
        r"""(?i)(\b(?:host|dbname|user)=.{0,300}?\b(?:password|passwd|pwd)=)(?:'[^']*'|[^\s&;'"]+)"""
    ),
]
# An argument that is one URL, and its parts that may be secret whatever they hold.
_URL = re.compile(r"(?s)[A-Za-z][\w+.:-]{1,40}:/{1,2}(.*)")

# Pairs of an exact text from the running call's arguments, and what is shown in its place.
_known: ContextVar[tuple[tuple[str, str], ...]] = ContextVar("known_secrets", default=())


def redact(text: str) -> str:
    """The text without passwords and tokens.

    >>> redact("Cannot read postgresql://ann:s3cr@t@db/sales?sslmode=require&password=x")
    'Cannot read postgresql://ann:***@db/sales?sslmode=require&password=***'
    """
    for secret, shown in _known.get():
        text = text.replace(secret, shown)
    if "@" in text or "=" in text:
        for pattern in _PATTERNS:
            text = pattern.sub(rf"\g<1>{HIDDEN}", text)
    return text


@contextmanager
def hiding_secrets(arguments: Iterable[Any]) -> Iterator[None]:
    """Hide the secrets of these arguments within the block, and in any exception that leaves it.

    Knowing the arguments covers what no pattern can: a password with a space, or a signed query.
    """
    token = _known.set((*_known.get(), *(pair for one in arguments for pair in _secrets_in(one))))
    try:
        yield
    except BaseException as error:
        redact_exception(error)
        raise
    finally:
        _known.reset(token)


def redact_exception(error: BaseException) -> None:
    """Change the error and its causes in place, since a traceback prints them all."""
    seen: set[int] = set()
    link: BaseException | None = error
    while link is not None and id(link) not in seen:
        seen.add(id(link))
        link.args = tuple(redact(one) if isinstance(one, str) else one for one in link.args)
        for name in ("message", "filename", "filename2", "option_name"):
            if isinstance(value := getattr(link, name, None), str) and redact(value) != value:
                with suppress(AttributeError):
                    setattr(link, name, redact(value))
        cause = link.__cause__ or link.__context__
        if cause is not None and _keeps_its_secret(cause):
            link.__cause__ = link.__context__ = cause = None
        link = cause


def _keeps_its_secret(error: BaseException) -> bool:
    """Whether its text comes from elsewhere than its arguments, as that of a Java error does."""
    with suppress(Exception):
        text = str(error)
        return redact(text) != text and text not in error.args
    return True


def _secrets_in(argument: Any) -> Iterator[tuple[str, str]]:
    """Yield each secret part of a URL in this argument, with what to show in its place."""
    if isinstance(argument, list | tuple):
        yield from (pair for item in argument for pair in _secrets_in(item))
        return
    text = argument.__fspath__() if hasattr(type(argument), "__fspath__") else argument
    # A flag and its value may be one argument.
    if not isinstance(text, str) or not (url := _URL.fullmatch(re.sub(r"^--[\w-]+=", "", text))):
        return
    rest = url[1]
    user, _, password = rest.rpartition("@")[0].partition(":")
    pairs = [(f"{user}:{password}@", f"{user}:{HIDDEN}@")] if password else []
    if query := re.search(r"(?s)([?#]).*=.*", rest):
        pairs.append((query[0], query[1] + HIDDEN))
    for secret, shown in pairs:
        yield from (
            (form, shown) for form in {secret, repr(secret)[1:-1], secret.replace("//", "/")}
        )
