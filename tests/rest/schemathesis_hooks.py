"""Aims the requests that schemathesis makes up at things that exist.

Left alone, nearly all would name no collection, job or node, and only the 404 would be tested.
Requests that are meant to be invalid are left as they are, but for their path.
"""

import json
import os

import schemathesis

from tests.operations.support import Web

WEB = Web(os.environ["COORDINATOR_ADDRESS"])
BOOKS = "collections/books"
# Any call may run past a short timeout, and its 504 would count as the server's fault.
LEAST_TIMEOUT_MS = 60_000
# Those that were started for the request under way.
STARTED_JOBS = []


def call(method, path, **body):
    return WEB.ask(method, f"/v1/{path}", json.dumps(body) if body else None).json


def is_valid(case, part):
    return all(
        info.mode.is_positive for place, info in case.meta.components.items() if place.value == part
    )


def aim_path(operation, path, body):
    if operation == "createCollection":
        path["name"] = "scratch"
    elif operation == "dropCollection":
        path["name"] = call("PUT", "collections/scratch", dimension=1)["name"]
    elif operation.endswith("Alias"):
        path["name"] = call("PUT", "aliases/library", collection="books")["alias"]
    elif "name" in path:
        path["name"] = "books"
    elif "node" in path:
        path["node"] = call("GET", "cluster")["nodes"][0]["node_id"]
    elif "id" in path:
        job = call("POST", f"{BOOKS}/backup" if "Backup" in operation else f"{BOOKS}/import")
        path["id"] = job["id"]
        STARTED_JOBS.append(job["id"])
        if "part_id" in body:
            body |= {"part_id": job["parts"][0]["id"], "first_row": 0}


def aim_body(operation, body):
    for key, value in body.items():
        if value is None:
            continue
        if key == "vector":
            body[key] = [1, 2]
        elif key in ("vectors", "queries"):
            body[key] = [[1, 2]] * len(value)
        elif key == "points":
            body[key] = [point | {"id": i, "vector": [i, 2]} for i, point in enumerate(value)]
        elif key == "filter":
            body[key] = "n > 10"
        elif key == "collection":
            body[key] = "books"
        elif key == "collection_id":
            body[key] = call("GET", BOOKS)["collection_id"]
        elif key in ("shard", "first_row"):
            body[key] = 0
        elif key == "shards":
            body[key] = min(value, 3)
        elif key in ("to", "to_node"):
            holder = call("GET", BOOKS)["shards"][0]["replicas"][0]["node_id"]
            (body[key],) = {node["node_id"] for node in call("GET", "cluster")["nodes"]} - {holder}
    if operation == "search" and not any(body.get(key) for key in ("vector", "vectors", "queries")):
        body["like"] = 99


@schemathesis.hook
def before_call(context, case, kwargs):
    operation = case.operation.definition.raw["operationId"]
    body = case.body if isinstance(case.body, dict) else {}
    if type(body.get("timeout_ms")) is int and body["timeout_ms"] > 0:
        body["timeout_ms"] = max(body["timeout_ms"], LEAST_TIMEOUT_MS)
    if type(body.get("timeout")) in (int, float) and body["timeout"] > 0:
        body["timeout"] = max(body["timeout"], LEAST_TIMEOUT_MS / 1000)
    if case.query and str(case.query.get("wait_ms")).isdigit() and is_valid(case, "query"):
        case.query["wait_ms"] = 1
    aimed_body = body if is_valid(case, "body") else {}
    aim_body(operation, aimed_body)
    has_route = case.method.lower() == case.operation.method.lower()
    if has_route and case.path_parameters and is_valid(case, "path"):
        aim_path(operation, case.path_parameters, aimed_body)


@schemathesis.hook
def after_call(context, case, response):
    """Notes the outcome, and undoes whatever would stand in the way of later requests."""
    operation = case.operation.definition.raw["operationId"]
    with open(os.environ["OUTCOMES_FILE"], "a") as outcomes:
        print(operation, response.status_code, file=outcomes)
    while STARTED_JOBS:
        call("DELETE", f"jobs/{STARTED_JOBS.pop()}")
    if response.status_code == 200 and response.content.startswith(b'{"id": '):
        call("DELETE", f"jobs/{response.json()['id']}")
    if operation in ("createCollection", "dropCollection"):
        call("DELETE", "collections/scratch")
    if operation == "drainNode" and response.status_code == 200:
        call("POST", f"nodes/{case.path_parameters['node']}/undrain")
    if operation == "deletePoints" and response.status_code == 200:
        call("PUT", f"{BOOKS}/points", points=[{"id": 99, "vector": [0, 0]}])
