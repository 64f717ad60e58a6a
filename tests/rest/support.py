"""A cluster and the OpenAPI file, for the tests of the REST API."""

import json
import re

from tests.operations.support import SOURCE, Web
from tests.tools.harness import CommandTest, Workspace, wait_until

OPENAPI_FILE = SOURCE / "coordinator/frontend/rest/openapi.json"
OPENAPI = json.loads(OPENAPI_FILE.read_text())
# By route, as the server writes one: ("GET", "/v1/jobs/ID").
OPERATIONS = {
    (method.upper(), re.sub(r"{(\w+)}", lambda name: name[1].upper(), path)): operation
    for path, item in OPENAPI["paths"].items()
    for method, operation in item.items()
    if method != "parameters"
}
API_ROUTES = [route for route, operation in OPERATIONS.items() if operation["tags"] != ["Server"]]


def filled(pattern, name="absent"):
    """A path of the route, whose job and node do not exist."""
    return pattern.replace("NAME", name).replace("ID", "999999").replace("NODE", "absent")


class RestTest(CommandTest):
    nodes = 1

    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        cls.processes = cls.space.up("--nodes", cls.nodes)
        cls.web = Web(cls.space.address)

    def call(self, method, path, **body):
        """The JSON of a call that must succeed. `path` follows /v1/."""
        answer = self.web.ask(method, f"/v1/{path}", json.dumps(body) if body else None)
        self.assertEqual(answer.status, 200, answer.text)
        self.assertEqual(answer.headers["Content-Type"], "application/json")
        return answer.json

    def create(self, name, points=(), **config):
        """Returns the collection's path. It is dropped after the test."""
        path = f"collections/{name}"
        self.call("PUT", path, **{"dimension": 2} | config)
        self.addCleanup(self.call, "DELETE", path)
        self.call("PUT", f"{path}/points", points=list(points))
        return path

    def await_job(self, job, state="succeeded"):
        path = f"jobs/{job['id']}?wait_ms=1000"
        wait_until(lambda: self.call("GET", path)["state"] != "running")
        ended = self.call("GET", path)
        self.assertEqual(ended["state"], state, ended)
        return ended
