"""Following a page of the manual, as a reader would."""

import os
import re
import sys

from support.project import REPOSITORY


def blocks_of(page, up_to=None):
    """The language and the text of each fenced block."""
    text = (REPOSITORY / "docs" / f"{page}.md").read_text()
    return re.findall(r"```(\w+)\n(.*?)```", text.split(up_to or "\0")[0], re.S)


def file_named_in(code):
    return code.partition("\n")[0].removeprefix("# ")


def activate_environment(project):
    project.env["PATH"] = f"{os.path.dirname(sys.executable)}:{project.env['PATH']}"


def follow(page, project, database, up_to=None):
    """A file's block starts with its name, and is added to its end. Returns the `tickd run`."""
    activate_environment(project)
    supervisor = None
    for language, code in blocks_of(page, up_to):
        if language != "sh":
            with open(project / file_named_in(code), "a") as file:
                file.write(f"\n{code}")
            continue
        for line in code.splitlines():
            if line.startswith("export DATABASE_URL="):
                project.env["DATABASE_URL"] = database.url
            elif line == "tickd run":
                supervisor = project.start()
            elif not line.startswith("pip install"):
                project.run(["sh", "-c", line])
    return supervisor
