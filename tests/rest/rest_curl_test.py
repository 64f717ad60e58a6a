"""A user who has only curl: a collection's whole life, and the examples of docs/http.md."""

import json
import re
import subprocess
import unittest

from tests.operations.support import ADMIN_KEY, KEYS, SOURCE, Web
from tests.tools.harness import DEADLINE_SECONDS, Workspace

# No settings file and no proxy, so that requests go only to the test's cluster.
CURL = ["curl", "--disable", "--noproxy", "*", "--silent", "--show-error"]


def output_of(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_SECONDS)
    assert done.returncode == 0, done
    return done.stdout


class CurlTest(unittest.TestCase):
    def start(self, variables):
        self.space = Workspace(self.addCleanup)
        self.space.variables |= variables
        self.space.up("--nodes", 2)
        self.url = f"http://127.0.0.1:{Web(self.space.address).port}"

    def curl(self, method, path, **body):
        command = [*CURL, "--fail-with-body", "-H", f"Authorization: Bearer {ADMIN_KEY}"]
        if body:
            file = self.space.write("body.json", json.dumps(body).encode())
            command += ["-d", f"@{file}"]
        return json.loads(output_of([*command, "-X", method, f"{self.url}/v1/{path}"]))

    def nearest(self, name):
        found = self.curl("POST", f"collections/{name}/search", vector=[7.25, 0], k=2)
        return [hit["id"] for hit in found["hits"]]

    def test_the_life_of_a_collection(self):
        self.start(KEYS)
        # Past 1 MiB, where curl waits for "100 Continue".
        points = [{"id": i, "vector": [i, 0], "payload": {"t": "x" * 4000}} for i in range(300)]
        for name, written in (("old", points[:7]), ("new", points)):
            made = self.curl("PUT", f"collections/{name}", dimension=2, metric="l2")
            self.assertEqual((made["name"], made["config"]["dimension"]), (name, 2))
            reply = self.curl("PUT", f"collections/{name}/points", points=written)
            self.assertEqual(reply, {"upserted": len(written)})
        self.assertEqual(self.nearest("new"), [7, 8])

        page, seen = {"next_after": None}, []
        while "next_after" in page:
            after = page["next_after"]
            page = self.curl("POST", "collections/new/points/scroll", after=after, limit=128)
            seen += page["points"]
        self.assertEqual(seen, points)

        self.curl("PUT", "aliases/live", collection="old")
        self.assertEqual(self.nearest("live"), [6, 5])
        self.assertEqual(self.curl("PUT", "aliases/live", collection="new")["previous"], "old")
        self.assertEqual(self.nearest("live"), [7, 8])

        job = self.curl("POST", "collections/live/rebuild")
        while job["state"] == "running":
            job = self.curl("GET", f"jobs/{job['id']}?wait_ms=10000")
        self.assertEqual((job["kind"], job["state"]), ("rebuild", "succeeded"))
        self.assertEqual(self.nearest("live"), [7, 8])

        for path in ("aliases/live", "collections/old", "collections/new"):
            self.assertEqual(self.curl("DELETE", path), {"dropped": path.partition("/")[2]})
        self.assertEqual(self.curl("GET", "collections"), {"collections": []})

    def test_the_examples_of_the_docs(self):
        self.start({})
        page = (SOURCE / "docs/http.md").read_text().replace("http://127.0.0.1:9471", self.url)
        examples = re.findall(r"```sh\n(.*?)```(?:\s*```json\n(.*?)```)?", page, re.DOTALL)
        self.assertGreater(len(examples), 5)
        for script, shown in examples:
            define = 'words=("$@"); curl() { command "${words[@]}" "$@"; }\n'
            printed = output_of(["bash", "-e", "-c", define + script, "bash", *CURL])
            if shown:
                random_id = re.compile(r'(?<="collection_id": ")\d+')
                self.assertEqual(random_id.sub("", printed), random_id.sub("", shown))
            else:
                self.assertNotIn('"error', printed)
        self.assertEqual([job["state"] for job in self.space.lines("jobs")], ["succeeded"] * 2)
        self.assertEqual(self.space.text("count", "films"), "2\n")


if __name__ == "__main__":
    unittest.main()
