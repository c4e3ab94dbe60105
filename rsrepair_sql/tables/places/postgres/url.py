"""A connection URL, checked before the driver sees it: its errors would quote a malformed one."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from rsrepair_sql.errors import RepairError
from rsrepair_sql.redacting import HIDDEN

_HOST = r"(?:\[[\w:.%]+\]|[^\s@/?:,\[\]]*)(?::\d{0,5})?"
_URL = re.compile(
    r"(?s)[\w+]+://(?:(?P<user>[^:@/]*)(?::(?P<password>[^@/]*))?@)?"
    rf"(?P<hosts>{_HOST}(?:,{_HOST})*)(?:/(?P<database>[^@?]*))?"
    r"(?:\?(?P<settings>\w+=[^&]*(?:&\w+=[^&]*)*)?)?"
)
_BAD_ESCAPE = re.compile(r"%(?![0-9A-Fa-f]{2})|%00|\x00")
# Elsewhere an @ is the end of a password that has a / or a ? in it.
_MAY_HOLD_AT = ("user", "password", "sslpassword", "application_name", "options")
_CONNECT_SECONDS = "15"


@dataclass(frozen=True)
class Url:
    """
    >>> print(Url.parse("postgresql+psycopg://ann:secret@db:5432/sales?sslmode=require"))
    postgresql://ann@db:5432/sales
    """

    shown: str
    for_driver: str = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> "Url":
        """Check a URL, and derive a form to show, a form for the driver and the secrets to hide."""
        found = None if _BAD_ESCAPE.search(text) else _URL.fullmatch(text)
        pairs = ((found and found["settings"]) or "").split("&")
        settings = dict(pair.split("=", 1) for pair in pairs if pair)
        if not found or any("@" in v and k not in _MAY_HOLD_AT for k, v in settings.items()):
            raise RepairError(
                "The PostgreSQL URL is malformed. Write it as postgresql://user@host:port/database."
                " Put the password in PGPASSWORD or ~/.pgpass, or write its @ / ? % as %40 %2F %3F"
                " %25."
            )
        if "PGCONNECT_TIMEOUT" not in os.environ:  # libpq would wait for ever
            settings.setdefault("connect_timeout", _CONNECT_SECONDS)
        settings |= {"client_encoding": "UTF8", "fallback_application_name": "rsrepair"}
        user, password = found["user"] or "", found["password"] or ""
        login = _encoded(user) + (f":{_encoded(password)}" if password else "")
        place = f"{found['hosts']}/{_encoded(found['database'] or '')}"
        query = "&".join(f"{name}={_encoded(value)}" for name, value in settings.items())
        secrets = [
            password,
            *(v for name, v in settings.items() if re.search("password|secret", name)),
        ]
        return cls(
            shown=f"postgresql://{user}{'@' if user else ''}{place}",
            for_driver=f"postgresql://{login}{'@' if login else ''}{place}?{query}",
            secrets=tuple(form for one in secrets if one for form in (_encoded(one), unquote(one))),
        )

    def __str__(self) -> str:
        return self.shown

    def without_secrets(self, message: str) -> str:
        """A password that is also the user's name stays, as hiding it there would give it away."""
        for secret in self.secrets:
            if len(secret) > 3 and secret not in self.shown and secret.lower() != "password":
                message = message.replace(secret, HIDDEN)
        return message


def _encoded(text: str) -> str:
    return quote(text, safe="%")
