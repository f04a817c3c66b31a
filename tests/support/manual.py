"""Following a page of the manual, as a reader would."""

import os
import re
import sys

from support.project import REPOSITORY


def follow(page, project, database, up_to=None):
    """A file's block starts with its name, and is added to its end. Returns the `tickd run`."""
    text = (REPOSITORY / "docs" / f"{page}.md").read_text()
    project.env["PATH"] = f"{os.path.dirname(sys.executable)}:{project.env['PATH']}"
    supervisor = None
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text.split(up_to or "\0")[0], re.S):
        if language != "sh":
            with open(project / code.partition("\n")[0].removeprefix("# "), "a") as file:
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
