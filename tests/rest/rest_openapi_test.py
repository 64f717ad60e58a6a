"""The OpenAPI file, the server, the IDL and the docs name the same routes and keys."""

import json
import re
import unittest

from tests.operations.support import SOURCE
from tests.rest.support import API_ROUTES, OPENAPI, OPENAPI_FILE, OPERATIONS, RestTest, filled


class OpenApiTest(RestTest):
    def test_the_server_has_the_file_and_its_routes(self):
        self.assertEqual(self.web.get("/openapi.json").text, OPENAPI_FILE.read_text())
        self.assertCountEqual(self.web.routes(), OPERATIONS)

    def test_every_method_of_the_idl_has_an_operation(self):
        idl = (SOURCE / "thrift/gorgeous.thrift").read_text()
        methods = set(re.findall(r"^  \w+Reply (\w+)\(", idl, re.MULTILINE))
        operations = [operation["operationId"] for operation in OPERATIONS.values()]
        self.assertEqual(methods - set(operations), {"authenticate"})
        self.assertCountEqual(operations, set(operations))

    def test_each_route_takes_the_keys_of_its_schema(self):
        for method, pattern in API_ROUTES:
            if method not in ("POST", "PUT"):
                continue
            described = []
            if body := OPERATIONS[method, pattern].get("requestBody"):
                name = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                schema = OPENAPI["components"]["schemas"][name]
                self.assertIs(schema["additionalProperties"], False)
                described = list(schema["properties"])
            refusal = self.web.ask(method, filled(pattern), json.dumps({"unknown": 1})).error
            listed = refusal.partition(": use ")[2].replace("(or ", "")
            self.assertCountEqual(re.findall(r"\w+", listed), described, pattern)

    def test_the_docs_list_every_route_of_the_api(self):
        page = (SOURCE / "docs/http.md").read_text()
        listed = set(re.findall(r"`([A-Z]+) (/\S*)`", page))
        self.assertEqual(set(API_ROUTES) - listed, set())
        self.assertEqual(listed - set(OPERATIONS), set())


if __name__ == "__main__":
    unittest.main()
