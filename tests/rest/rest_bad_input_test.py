"""Bad requests get a 4xx whose JSON names the place, and change nothing."""

import json
import unittest

from tests.rest.support import API_ROUTES, RestTest, filled

GOOD = '{"id": 100, "vector": [1, 2]}'
# Each follows a good point in a batch. The values are what the error must say.
BAD_POINTS = {
    "7": "points[1] must be an object",
    "null": "points[1] must be an object",
    '{"vector": [1, 2]}': 'points[1] needs the key "id"',
    '{"id": 1, "vector": null}': 'points[1] needs the key "vector"',
    '{"id": 1, "vectors": []}': "points[1] has the unknown key 'vectors': use id, vector, payload",
    '{"id": 1, "id": 2}': 'points[1] has the key "id" twice',
    '{"id": null, "\\u0069d": 2}': 'points[1] has the key "id" twice',
    '{"id": 1.0}': "points[1].id must be a string or a whole number of 64 bits",
    '{"id": 9223372036854775808}': "points[1].id must be a string or a whole number of 64 bits",
    '{"id": 01}': "not JSON, at byte 52 (in points[1]): expected ',' or '}'",
    '{"id": "\\\'"}': "at byte 52 (in points[1].id): a bad escape",
    '{"id": "\\ud800"}': "at byte 52 (in points[1].id): a bad escape",
    '{"id": "\t"}': "at byte 52 (in points[1].id): a control character",
    '{"id": "\udcff"}': "at byte 52 (in points[1].id): it is not UTF-8",
    '{"\udcc3": 1}': "at byte 46 (in points[1]): it is not UTF-8",
    "{id: 1}": "expected a key in double quotes",
    '{"id" 1}': "expected ':'",
    '{"id": 1,}': "expected a key in double quotes",
    '{"id": 1, "vector": "1,2"}': "points[1].vector must be a list of numbers",
    '{"id": 1, "vector": [1, "2"]}': "points[1].vector[1] must be a number",
    '{"id": 1, "vector": [1, NaN]}': "(in points[1].vector[1]): expected a number",
    '{"id": 1, "vector": [1, 2.]}': "(in points[1].vector[1]): expected a number",
    '{"id": 1, "vector": [1, 2,]}': "(in points[1].vector[2]): expected a number",
    '{"id": 1, "vector": [1, 1e39]}': "points[1].vector[1] is out of range for float32",
    '{"id": 1, "vector": [-1e999, 1]}': "points[1].vector[0] is out of range",
    '{"id": 1, "vector": [1]}': "points[1].vector has dimension 1, but the first vector has",
    '{"id": 1, "payload": [1]}': "points[1].payload must be an object",
    '{"id": 1, "payload": {"a": tru}}': "points[1].payload is not valid JSON at byte",
    '{"id": 1, "payload": {"a": {"b": 1, "b": 2}}}': 'points[1].payload has the key "b" twice',
    '{"id": 1, "payload": {"a": "\udcff"}}': "points[1].payload is not UTF-8 at byte 8",
    '{"id": 1, "payload": {"a": ' + "[" * 50_000: "points[1].payload is nested more than 32",
    # The service refuses these.
    '{"id": "1", "vector": [1, 2]}': "point 1",
    '{"id": 1, "vector": [1, 1e16]}': "point 1 (id 1)",
}
POINTS = "/v1/collections/books/points"
BAD_REQUESTS = [
    ("PUT", POINTS, "", 'the body needs the key "points"'),
    ("PUT", POINTS, " ", "not JSON, at byte 2 (in the body): it ends too soon"),
    ("PUT", POINTS, "[]", "the body must be an object"),
    ("PUT", POINTS, "points=1", "not JSON, at byte 1"),
    ("PUT", POINTS, f'{{"points": [{GOOD}]', "at byte 43 (in the body): it ends too soon"),
    ("PUT", POINTS, f'{{"points": [{GOOD}]}}\0', "at byte 44 (in the body): there is more"),
    ("PUT", POINTS, f'{{"points": [{GOOD}], "timeout_ms": 2147483648}}', "timeout_ms must be"),
    ("PUT", POINTS, '{"points": [{"id": 1, "vector": [1, 2, 3]}]}', "has dimension 2"),
    ("PUT", POINTS, '{"points": [{"id": 1, "vector": []}]}', "has dimension 2"),
    ("PUT", f"{POINTS}?wait=true", f'{{"points": [{GOOD}]}}', "unknown parameter 'wait'"),
    ("PUT", f"{POINTS}/payloads", '{"ids": [1, 2], "payloads": [{}, 3]}', "payloads[1] must be"),
    ("PUT", f"{POINTS}/payloads", '{"ids": [1, 2], "payloads": [{}]}', "2 ids but 1 payloads"),
    ("POST", f"{POINTS}/delete", "", "either ids or a filter"),
    ("POST", f"{POINTS}/delete", '{"filter": ""}', "filter"),
    ("POST", f"{POINTS}/delete", '{"ids": [1], "filter": "a == 1"}', "either ids or a filter"),
    ("POST", f"{POINTS}/delete", '{"ids": [1, true]}', "ids[1] must be a string or a whole"),
    ("POST", f"{POINTS}/delete", '{"ids": [1], "params": {}}', 'needs a "filter"'),
    ("POST", f"{POINTS}/count", '{"params": {}, "parameters": {}}', 'both "parameters" and "par'),
    ("POST", f"{POINTS}/scroll", '{"with_vectors": "no"}', "with_vectors must be true or false"),
    ("POST", f"{POINTS}/scroll", '{"limit": 0}', "limit"),
    ("PUT", "/v1/collections/new", "{}", 'needs the key "dimension"'),
    ("PUT", "/v1/collections/new", '{"dim": 2, "dimension": 2}', 'both "dimension" and "dim"'),
    ("PUT", "/v1/collections/new", '{"dim": 2, "metric": "L1"}', "metric is 'L1', but must be"),
    ("PUT", "/v1/collections/new", '{"dim": 2, "memory": 0.2}', "memory must be a budget"),
    ("PUT", "/v1/collections/new", '{"dim": 2, "memory": "nan%"}', "memory is 'nan%'"),
    ("PUT", "/v1/collections/a%2Fb", '{"dim": 2}', "'a/b' is not a collection name"),
    ("PUT", "/v1/collections/a%ff", '{"dim": 2}', "the path is not UTF-8"),
    ("PUT", "/v1/collections/a%f", '{"dim": 2}', "in the path: 'a%f' has a '%' without"),
    (
        "POST",
        "/v1/collections/new/import",
        '{"create_config": {"memory": {"bytes": 1}}}',
        "create_config.memory has the unknown key 'bytes': use share, size_bytes",
    ),
    ("POST", "/v1/jobs/1/read-backup", '{"part_id": "1x"}', "part_id must be a part's id"),
    ("POST", "/v1/cluster/rebalance", '{"dry_run": true}', "'dry_run': it takes none"),
    ("DELETE", "/v1/collections/books", "{}", "only a POST or a PUT may have a body"),
    ("GET", "/v1/jobs/first", None, "the job's id in the path must be a whole number"),
    ("GET", "/v1/jobs/1?wait=1", None, "unknown parameter 'wait': use wait_ms"),
    ("GET", "/v1/jobs/1?wait_ms=1s", None, '"wait_ms" in the query must be a whole number'),
    ("GET", "/v1/jobs/1?wait_ms=1&wait_ms=2", None, 'the query has "wait_ms" twice'),
    ("GET", "/v1/jobs?collection=%ff", None, '"collection" in the query is not UTF-8'),
    ("GET", "/v1/jobs?collection=%", None, "in the query: '%' has a '%' without"),
]


class BadInputTest(RestTest):
    def setUp(self):
        self.stored = [{"id": 1, "vector": [5, 5], "payload": {"a": 1}}]
        self.create("books", self.stored)

    def tearDown(self):
        self.assertEqual(self.web.ask("POST", f"{POINTS}/scroll").json["points"], self.stored)
        self.assertEqual([each["name"] for each in self.space.lines("list")], ["books"])
        self.assertEqual(self.call("GET", "jobs"), {"jobs": []})

    def assert_refused(self, method, path, body, cause, status=400, **headers):
        with self.subTest(path=path, body=body and body[:80]):
            # A lone surrogate stands for a byte that is not UTF-8.
            sent = body and body.encode(errors="surrogateescape")
            answer = self.web.ask(method, path, sent, **headers)
            self.assertEqual((answer.status, answer.json["error"]["retryable"]), (status, False))
            self.assertIn(cause, answer.error)

    def test_one_bad_point_refuses_its_batch(self):
        for point, cause in BAD_POINTS.items():
            self.assert_refused("PUT", POINTS, f'{{"points": [{GOOD}, {point}]}}', cause)

    def test_a_bad_point_at_the_end_of_a_large_batch(self):
        points = [{"id": i, "vector": [1, 2]} for i in range(10_000)] + [{"id": 0, "vector": [{}]}]
        body = json.dumps({"points": points})
        self.assert_refused("PUT", POINTS, body, "points[10000].vector[0] must be a number")

    def test_each_other_kind(self):
        for request in BAD_REQUESTS:
            self.assert_refused(*request)

    def test_every_route_refuses_what_it_does_not_know(self):
        for method, pattern in API_ROUTES:
            path = filled(pattern, "books")
            if not path.endswith("/search"):
                self.assert_refused(method, f"{path}?x=1", None, "unknown parameter 'x'")
            if method in ("POST", "PUT"):
                self.assert_refused(method, path, '{"x": null}', "unknown key 'x'")
                self.assert_refused(method, path, "{", "not JSON, at byte 2")
                too_long = {"Content-Length": str(1 << 30)}
                self.assert_refused(method, path, None, "past the limit", **too_long)

    def test_a_page_from_another_origin_changes_nothing(self):
        own = f"http://{self.web.host}:{self.web.port}"
        for origin in ("https://example.test", "null", f"{own}0", own.rpartition(":")[0]):
            cause = "another origin"
            self.assert_refused(
                "POST", f"{POINTS}/delete", '{"ids": [1]}', cause, 403, Origin=origin
            )
            self.assertEqual(self.web.ask("POST", f"{POINTS}/count", Origin=origin).status, 200)
        allowed = self.web.ask("POST", f"{POINTS}/delete", '{"ids": [2]}', Origin=own)
        self.assertEqual(allowed.json, {"deleted": 0})


if __name__ == "__main__":
    unittest.main()
