import os
import stat

import pytest

from support.machine import needs_root

OWNER, GROUP = 60001, 60002


@needs_root
@pytest.mark.parametrize("maker", [OWNER, 0], ids=["an-owner-outside-the-group", "root"])
def test_files_in_a_group_folder_belong_to_its_owner_and_group(project, maker):
    state = project / "state"
    state.mkdir()
    os.chown(state, OWNER, GROUP)
    state.chmod(0o2770)
    project.folder.chmod(0o755)
    project.python(f"""
        import os
        from tickd.disk import files
        os.setgroups([]); os.setgid({maker}); os.setuid({maker})
        files.make_subfolder("state/sub")
        files.open_file("state/sub/file", os.O_WRONLY)
    """)
    made = [(state / name).stat() for name in ("sub", "sub/file")]
    assert [(s.st_uid, s.st_gid, stat.S_IMODE(s.st_mode)) for s in made] == [
        (OWNER, GROUP, 0o2770),
        (OWNER, GROUP, 0o660),
    ]
