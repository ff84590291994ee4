"""A disk without locks. None is at hand, so the system call answers as one does."""

import errno
import fcntl
import os

import pytest
from desk import Desk

from curvepanel import InputError


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_that_cannot_lock_is_read_and_not_written(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    desk = Desk(tmp_path).deliver_days([0])
    before = desk.run()["snapshot"]
    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(InputError, match="cannot lock files"):
        desk.deliver_days([1]).run()
    assert desk.open().snapshot == before
