"""Telling by its text whether an SQL statement has written."""

import re

_WRITES = "INSERT|UPDATE|DELETE|MERGE|REPLACE|CREATE|ALTER|DROP|TRUNCATE|CALL|DO"
_WRITE = re.compile(
    rf"(?:\s|--.*\n|/\*[\s\S]*?\*/)*+"
    rf"(?:(?:{_WRITES})\b|WITH\b[\s\S]*?[()]\s*(?P<inner>INSERT|UPDATE|DELETE|MERGE)\b)",
    re.IGNORECASE,
)


def is_write(sql: str, rowcount: int) -> bool:
    """A plain UPDATE or DELETE that met no row is none. SQLite counts late under RETURNING."""
    if not (found := _WRITE.match(sql)):
        return False
    is_counted = found[0].upper().endswith(("UPDATE", "DELETE")) and not found["inner"]
    return bool(rowcount) or not is_counted or "RETURNING" in sql.upper()
