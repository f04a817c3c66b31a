"""Whether a database lies where SQLite's locks and shared memory work."""

import os
from collections.abc import Iterator

_NETWORKED = ("nfs", "cifs", "smb", "ceph", "afs", "lustre", "9p", "vboxsf")
_NETWORKED_BY_FUSE = ("sshfs", "glusterfs", "s3fs", "gcsfuse", "rclone", "ceph")


def warnings_about(path: str) -> Iterator[str]:
    import psutil

    path = os.path.realpath(path)
    kinds = {mount.mountpoint: mount.fstype for mount in psutil.disk_partitions(all=True)}
    above = [folder for folder in kinds if path.startswith(os.path.join(folder, ""))]
    kind = kinds[max(above, key=len)] if above else ""
    if kind.startswith(_NETWORKED) or kind.removeprefix("fuse.").startswith(_NETWORKED_BY_FUSE):
        yield (
            f"it is on a network file system ({kind}), where SQLite can lose or damage data; "
            "keep it on a local disk, and share work between hosts through PostgreSQL or Redis"
        )
