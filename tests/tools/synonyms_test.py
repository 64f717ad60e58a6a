"""The command takes each name in the table of synonyms in docs/api.md, from all three sources."""

import re
import unittest
from pathlib import Path

from tests.tools.harness import CommandTest, Workspace, bin_file, json_lines

# Each synonym, with its flag, a command line that takes it, a wrong value, and the complaint that
# shows that the value reached that flag.
SYNONYMS = {
    # The missing file keeps it from ever connecting to the default address.
    "address": ("coordinator", "list --tls-ca=absent", "host:port", "not HOST:PORT"),
    "dimension": ("dim", "create a", "16385", "the limit is 16384"),
    "element-type": ("type", "create a --dim 2", "float64", "float32, float16"),
    "from-node": ("from", "move a --shard 0 --to b", "", "needs a value"),
    "id-type": ("ids", "create a --dim 2", "uuid", "must be int or string"),
    "parameters": ("params", "count a --filter x==$x", "[1]", "takes a JSON object"),
    "partitioning": ("partition", "reshard a", "random", "must be similarity or hash"),
    "target-recall": ("recall", "search a --vector 1", "95", "at most 1"),
    "timeout-ms": ("timeout", "count a", "3600001", "'3600001ms' is not a time from 1ms to 60m"),
    "to-node": ("to", "move a --shard 0", "", "needs a value"),
    "vector-column": ("vector-columns", "import a b", "", "needs a value"),
    "vectors": ("queries", "search a --vector 1", "file", "one of --queries FILE"),
    "wait": ("detach", "rebalance", "maybe", "not true or false"),
    "with-payloads": ("no-payloads", "search a --vector 1", "maybe", "not true or false"),
    "with-vectors": ("no-vectors", "export a rows.npy", "false", "leave out --no-vectors"),
}


def variable(flag):
    return flag.upper().replace("-", "_")


def documented_names():
    """Every name in the table, as the IDL spells names."""
    page = (Path(__file__).parents[2] / "docs/api.md").read_text()
    rows = [line.split("|") for line in page.split("## Synonyms")[1].split("\n## ")[0].splitlines()]
    return {name for row in rows for name in re.findall(r"`(\w+)`", "".join(row[2:4]))}


class SourcesTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)

    def assert_refused(self, words, cause, variables=None, lines=None):
        self.space.variables = dict(variables or {})
        if lines is not None:
            self.space.variables["FLAGFILE"] = self.space.write("flags", lines.encode())
        self.assert_fails(words, cause, status=2)

    def test_the_documented_names_are_those_tested_here(self):
        tested = {*SYNONYMS, *(flag for flag, *_ in SYNONYMS.values()), "vector"}
        self.assertEqual({name.replace("_", "-") for name in documented_names()}, tested)

    def test_a_synonym_comes_from_the_line_a_variable_or_a_file(self):
        for name, (_, line, value, cause) in SYNONYMS.items():
            with self.subTest(name):
                # The harness's GORGEOUS_COORDINATOR would win over the synonym.
                unset = {"COORDINATOR": ""} if name == "address" else {}
                self.assert_refused([*line.split(), f"--{name}={value}"], cause)
                self.assert_refused(line.split(), cause, unset, lines=f"--{name}={value}\n")
                if value:  # An empty variable counts as unset.
                    self.assert_refused(line.split(), cause, unset | {variable(name): value})
                self.assertIn(f"Also --{name}", self.space.text(line.split()[0], "--help"))

    def test_one_source_may_not_use_both_names(self):
        for name, (flag, line, _, _) in SYNONYMS.items():
            with self.subTest(name):
                words, both = line.split(), f"--{flag} and --{name} are two names for one flag"
                self.assert_refused([*words, f"--{flag}=1", f"--{name}=1"], both)
                variables = {variable(flag): 1, variable(name): 1}
                self.assert_refused(words, f"GORGEOUS_{variable(name)}: {both}", variables)
                lines = f"--{flag}=1\n--{name}=1\n"
                unset = {"COORDINATOR": ""} if name == "address" else {}
                self.assert_refused(words, f"flags, line 2: {both}", unset, lines)

    def test_an_earlier_source_overrides_a_later_one_under_either_name(self):
        self.assert_refused(["create", "a", "--dimension", 0], "--dimension is 0", {"DIM": 2})
        self.assert_refused(["create", "a"], "DIMENSION is 0", {"DIMENSION": 0}, "--dim=2\n")

    def test_errors_name_what_was_written(self):
        self.assert_refused(["list", "--dimension", 2], "unknown flag --dimension for list")
        self.assert_refused(["count", "a", "--timeout-ms", "5s"], "--timeout-ms: '5s' is not a num")
        self.assert_refused(["bench", "a", "--queries=q", "--target_recall=x"], "--target-recall: ")


class ClusterTest(CommandTest):
    def test_synonyms_act_as_their_flags_do(self):
        self.space = space = Workspace(self.addCleanup)
        space.up("--nodes", 2)

        def run(line, *more):
            return space.json(*line.split(), *more)

        settings = "--dimension 2 --element-type uint8 --id-type int64 --partitioning hash"
        config = run(f"create a {settings} --shards 1")["config"]
        self.assertEqual(
            [config[key] for key in ("dimension", "element_type", "id_type", "partitioning")],
            [2, "uint8", "int64", "hash"],
        )
        points = [{"id": n, "a": [n, 0], "b": [9, 9], "n": n} for n in range(3)]
        run("upsert a --vector-column a --payload-columns n", space.write("p", json_lines(points)))
        self.assertEqual(run('count a --filter n>=$n --parameters {"n":1} --timeout-ms 60000'), 2)
        self.assertEqual(run("get a 1 --with-vectors")["vector"], [1, 0])
        self.assertNotIn("vector", run("get a 1 --with-vectors=false"))

        search = ["search a --k 1 --target-recall 0.9 --vectors"]
        search.append(space.write("q.fbin", bin_file([[2, 0]])))
        hit = {"id": 2, "distance": 0}
        self.assertEqual(run(*search, "--with-payloads")["hits"], [hit | {"payload": {"n": 2}}])
        self.assertEqual(run(*search, "--with-payloads=no")["hits"], [hit])

        def holder():
            return run("describe a")["shards"][0]["replicas"][0]["node_id"]

        source = holder()
        (target,) = {node["node_id"] for node in run("status")["nodes"]} - {source}
        job = run(f"move a --shard 0 --from-node {source} --to-node {target} --wait")
        self.assertEqual((job["state"], holder()), ("succeeded", target))
        self.assertEqual(run("rebuild a --wait=false")["state"], "running")


if __name__ == "__main__":
    unittest.main()
