"""Keys, certificates, HTTP and lone servers, for tests of what an operator sets up."""

import http.client
import json
import re
import ssl
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tests.tools.harness import BUILD, DEADLINE_SECONDS, bin_file, random_rows, wait_until

SOURCE = Path(__file__).parents[2]
ADMIN_KEY = "admin-key-of-the-tests"
READ_KEY = "read-key-of-the-tests"
SECRET = "cluster-secret-of-the-tests"
KEYS = {
    "ADMIN_KEY": ADMIN_KEY,
    "READ_KEY": READ_KEY,
    "CLUSTER_SECRET": SECRET,
    "API_KEY": ADMIN_KEY,
}


def make_certificates(folder, *names):
    """Returns the variables that turn TLS on with them."""
    script = SOURCE / "tools/make-certificates.sh"
    subprocess.run([script, folder, *names], check=True, capture_output=True)
    files = {"TLS_CERT": "server.pem", "TLS_KEY": "server.key", "TLS_CA": "ca.pem"}
    return {variable: folder / name for variable, name in files.items()}


def import_rows(space, name, count, dimension=8):
    rows = random_rows(count, dimension, seed=1)
    space.text("import", name, space.write(f"{name}.fbin", bin_file(rows)), "--memory", "100%")
    return rows


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def error(self):
        return self.json["error"]["message"]


class Web:
    """The HTTP port of the server whose Thrift address is given."""

    def __init__(self, address, key=None, ca=None):
        self.host, port = address.split(":")
        self.port = int(port) + 1
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.ca = ca

    def connect(self):
        if self.ca is None:
            return http.client.HTTPConnection(self.host, self.port, DEADLINE_SECONDS)
        context = ssl.create_default_context(cafile=self.ca)
        return http.client.HTTPSConnection(
            self.host, self.port, timeout=DEADLINE_SECONDS, context=context
        )

    def ask(self, method, path, body=None, **headers):
        connection = self.connect()
        try:
            connection.request(method, path, body, self.headers | headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    def get(self, path, **headers):
        return self.ask("GET", path, **headers)

    def search(self, collection, **body):
        return self.ask("POST", f"/v1/collections/{collection}/search", json.dumps(body))

    def metrics(self):
        """Values by series, as they are written."""
        lines = self.get("/metrics").text.splitlines()
        samples = (line.rpartition(" ") for line in lines if not line.startswith("#"))
        return {series: float(value) for series, _, value in samples}

    def routes(self):
        """As the server lists them when it is asked for another."""
        return re.findall(r"([A-Z]+) (/[^,]*)", self.get("/absent").error.partition(": use ")[2])


class Server:
    """One server, on a free port, with the workspace's variables."""

    def __init__(self, test, program, folder, *flags, prefix=()):
        self.folder = test.space.path / folder
        self.log_file = self.folder.with_suffix(".log")
        command = [BUILD / "bin" / program, "--data", self.folder, "--port", 0, *flags]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(
                [*prefix, *map(str, command)], env=test.space.environment(), stderr=log
            )
        test.addCleanup(self.process.wait)
        test.addCleanup(self.process.kill)

    @property
    def log(self):
        return self.log_file.read_text()

    @property
    def address(self):
        file = self.folder / "address"
        wait_until(lambda: file.exists() or self.process.poll() is not None)
        assert file.exists(), self.log
        return file.read_text().strip()

    def await_log(self, text):
        wait_until(lambda: text in self.log or self.process.poll() is not None)
        assert text in self.log, self.log
