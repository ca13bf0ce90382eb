"""The files of one run of the workbench, which the page knows only by random keys."""

import re
import secrets
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from dr_opt._base.errors import DataError

UPLOAD = "upload"
_UPLOADS_KEPT = 8


@dataclass(frozen=True)
class File:
    """`name` is only ever shown. `role` says what a job may take the file for."""

    path: Path
    name: str
    role: str


class Store:
    """Uploads and the outputs of jobs, in a private folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: dict[str, File] = {}
        self._uploads: deque[Path] = deque()

    def new_path(self) -> Path:
        """A place for a file or a folder."""
        return self.folder / secrets.token_hex(8)

    def add(self, file: File) -> str:
        """Return the key of a file that has been written."""
        key = secrets.token_hex(8)
        self._files[key] = file
        return key

    def add_upload(self, path: Path, name: str) -> str:
        """The same for a file from the page. The oldest makes room for it."""
        self._uploads.append(path)
        if len(self._uploads) > _UPLOADS_KEPT:
            self._uploads.popleft().unlink(missing_ok=True)
        shown = re.sub(r"[\x00-\x1f\x7f]", " ", re.split(r"[\\/]", name)[-1]).strip()[-120:]
        return self.add(File(path, shown or "data", UPLOAD))

    def get(self, key: object, role: str | None = None) -> File:
        """The file of a key. With `role`, an upload cannot pass for what a job has written."""
        file = self._files.get(key) if isinstance(key, str) else None
        if file is None or role not in (None, file.role) or not file.path.exists():
            again = "Drop it again." if role == UPLOAD else "Run the job that made it again."
            raise DataError(f"The workbench no longer has that file. {again}")
        return file
