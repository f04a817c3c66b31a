"""A real `tickd web`, and a plain HTTP client for it."""

import http.client
import re
from contextlib import closing
from urllib.parse import urlencode

from support.waiting import until

TOKEN = "a-t0ken-for-tests"


class Dashboard:
    def __init__(self, project, token=TOKEN):
        self._project = project
        env = {"TICKD_WEB_TOKEN": token}
        self.process = project.start("web", "--bind", "127.0.0.1:0", ready=False, env=env)
        self.port = int(until(lambda: re.search(r"127.0.0.1:(\d+)/", self.log))[1])
        self.url = f"http://127.0.0.1:{self.port}"

    @property
    def log(self):
        return self.process.log_path.read_text()

    def restart(self):
        starts = self.log.count("The dashboard is at")
        self._project.tickd("restart")
        until(lambda: self.log.count("The dashboard is at") > starts)

    def ask(self, path, form=None, token=TOKEN, **headers):
        """The status, the text and the headers. With a form, it is a POST."""
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        headers |= {"Content-Type": "application/x-www-form-urlencoded"}
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            method, body = ("GET", None) if form is None else ("POST", urlencode(form))
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers
