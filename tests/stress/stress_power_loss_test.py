"""The file layer keeps what a process synced, and can take the rest."""

import random
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from tests.tools.harness import BUILD
from tools.stress.disk import Disk

PRELUDE = """
import os
def append(name, text):
    with open(name, "a") as file:
        file.write(text)
def sync(name, call=os.fsync):
    call(os.open(name, os.O_RDONLY))
"""


class Choices(random.Random):
    """Reverts every folder, and treats every unsynced tail in one way."""

    def __init__(self, how):
        super().__init__(1)
        self.random = lambda: 0
        self.choice = lambda _: how


@unittest.skipIf(b"san.so" in (BUILD / "stress/libsync_recorder.so").read_bytes(), "sanitized")
class PowerLossTest(unittest.TestCase):
    def setUp(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory(dir=BUILD))).resolve()
        self.data, self.state = folder / "data", folder / "state"
        self.data.mkdir()
        self.disk = Disk(self.data, self.state, BUILD / "stress/libsync_recorder.so")
        self.execute("append('a', 'old'); sync('a', os.fdatasync); sync('.')")

    def execute(self, program):
        command = [sys.executable, "-c", PRELUDE + program]
        subprocess.run(command, cwd=self.data, env=self.disk.environment(), check=True)

    def after_power_loss(self, how="cut"):
        self.disk.lose_power(Choices(how))
        files = [path for path in self.data.rglob("*") if path.is_file()]
        return {str(path.relative_to(self.data)): path.read_text() for path in files}

    def test_an_unsynced_tail_is_cut_torn_or_zeroed(self):
        for how, pattern in [("cut", "old"), ("torn", "oldx{1,4999}"), ("zeroed", "oldx+\0+")]:
            with self.subTest(how):
                self.execute("append('a', 'x' * 5000)")
                self.assertRegex(self.after_power_loss(how)["a"], f"^{pattern}$")

    def test_a_new_file_needs_its_own_sync_and_its_folders(self):
        self.execute("append('b', 'b'); sync('.'); append('c', 'c'); sync('c')")
        self.assertEqual(self.after_power_loss(), {"a": "old", "b": ""})

    def test_a_new_folder_needs_its_parents_sync(self):
        program = "os.mkdir('d'); append('d/b', 'b'); sync('d/b'); sync('d')"
        self.execute(program)
        self.assertEqual(self.after_power_loss(), {"a": "old"})
        self.execute(program + "; sync('.')")
        self.assertEqual(self.after_power_loss(), {"a": "old", "d/b": "b"})

    def test_removals_and_renames_are_undone_until_the_folder_is_synced(self):
        replace = "append('b', 'new'); sync('b'); os.rename('b', 'a')"
        for program, left in [
            ("os.remove('a')", "old"),
            (replace, "old"),
            (replace + "; sync('.')", "new"),
        ]:
            self.execute(program)
            self.assertEqual(self.after_power_loss(), {"a": left})
        self.assertEqual(len(list(self.state.iterdir())), 2, "the journal and one link")

    def test_what_a_plain_kill_spared_is_still_at_risk(self):
        self.execute("append('a', 'x')")
        self.disk.keep_power()
        self.assertEqual(self.after_power_loss(), {"a": "old"})

    def test_what_a_power_loss_spared_is_safe(self):
        self.execute("append('a', 'x')")
        self.after_power_loss("spared")
        self.assertEqual(self.after_power_loss(), {"a": "oldx"})

    def test_a_folder_that_was_put_back_is_safe_and_what_it_replaced_stays_away(self):
        (self.data / "a").unlink()
        (self.data / "b").write_text("restored")
        self.disk.sync_all()
        self.assertEqual(self.after_power_loss(), {"b": "restored"})

    def test_a_disk_that_lies(self):
        self.disk.ignore_later_syncs()
        self.execute("append('a', 'x'); sync('a'); append('b', 'b'); sync('b'); sync('.')")
        self.assertEqual(self.after_power_loss(), {"a": "old"})


if __name__ == "__main__":
    unittest.main()
