"""tickd in a Django project. This is an app for `INSTALLED_APPS`, and its one public name is
`Backend`, for `django.tasks`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tickd.django.backend import Backend

__all__ = ["Backend"]


def __getattr__(name: str) -> object:
    """Not at import, since Django 5.2 has no `django.tasks`."""
    if name != "Backend":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tickd.django.backend import Backend

    return Backend
