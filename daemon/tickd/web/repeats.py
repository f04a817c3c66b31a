"""A form that is sent twice, as by a double click, is one action with one answer."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

from flask import request

_KEPT = 1000


class Repeats:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._answers: dict[object, Future[str]] = {}

    def once(self, action: Callable[[], str]) -> str:
        """The field `once` differs for each page that is loaded. A repeat waits for the first."""
        if not request.form.get("once"):
            return action()
        key, own = (request.path, *request.values.items(multi=True)), Future[str]()
        with self._lock:
            answer = self._answers.setdefault(key, own)
            if len(self._answers) > _KEPT:
                del self._answers[next(iter(self._answers))]
        if answer is own:
            try:
                own.set_result(action())
            except Exception as error:
                own.set_exception(error)
        return answer.result()
