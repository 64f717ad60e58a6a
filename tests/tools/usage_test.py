"""What the command does before it talks to any server."""

import re
import shlex
import subprocess
import unittest
from pathlib import Path

from tests.tools.harness import BUILD, CommandTest, Workspace, finish

WRONG_USAGE = {
    "": "name a command",
    "serch": "unknown command 'serch'",
    "list --nonsense": "unknown flag --nonsense for list",
    "list --k 3": "unknown flag --k for list",
    "list --flagfile=absent": "--flagfile: .*absent: No such file",
    "list extra": "unexpected argument 'extra'",
    "list --json=maybe": "not true or false",
    "list --coordinator host:port": "--coordinator: .*HOST:PORT",
    "list": "GORGEOUS_COORDINATOR: .*HOST:PORT",
    "count": "count needs NAME",
    "import a": "import needs NAME FILE",
    "up": "--data DIR",
    "down --data": "--data needs a value",
    "up --data /dev/null --port 0 --nodes 65": "the limit is 64",
    "up --data /dev/null --port 0 --build-memory lots": "not a size",
    "create a": "--dim D",
    "create a --dim 0": "at least 1",
    "create a --dim 16385": "the limit is 16384",
    "create a --dim four": "not a whole number",
    "create a --dim 4 --metric manhattan": "l2, ip, cosine",
    "create a --dim 4 --type float64": "float32, float16, uint8, int8",
    "create a --dim 4 --ids uuid": "must be int or string",
    "create a --dim 4 --replicas 9": "the limit is 8",
    "create a --dim 4 --partition random": "must be similarity or hash",
    "create a --dim 4 --memory 0.2": "like 20%",
    "import a - --payloads -": "only one file",
    "import a b --payloads c --metadata d": "only one of",
    "import a b --format xml": "--format: 'xml' is none of the formats fbin",
    "import a b --encoding klingon": "iconv -l",
    "import a b --delimiter ab": "--delimiter is 'ab'",
    "search a --queries b --decimal ;": "--decimal is ';'",
    "bench a --queries b --header maybe": "must be yes or no",
    "upsert a b --skip-lines -1": "at least 0",
    "upsert a rows.npy": "gorgeous import",
    "upsert a b --patience long": "--patience: .*like 500ms",
    "get a": "get needs NAME ID",
    "get a -x": "unknown flag --x",
    "delete a": "either ids or --filter",
    "delete a -1 --filter x==1": "either ids or --filter",
    "count a --filter x==": "--filter: line 1, column 4",
    "count a --param x=1": "need --filter",
    "count a --filter x==$x --param x": "NAME=TEXT",
    "count a --filter x==$x --param x=1 --param x=2": "x twice",
    "count a --filter x==$x --params [1]": "a JSON object",
    "export a rows.csv": "export writes jsonl, npy",
    "export a rows.npy --no-vectors": "leave out --no-vectors",
    "export a rows.jsonl --metadata b": "leave out --metadata",
    "export a rows --format npy --metadata ./rows": "a name of its own",
    "alias a": "alias needs ALIAS NAME",
    "search a": "one of --queries FILE, --vector",
    "search a --vector 1 --like 1": "one of --queries FILE, --vector",
    "search a --like -1 --offset -1": "--offset is -1",
    "search a --like 1 --max-distance nan": "must be a number",
    "search a --vector 1,,2": "'' is not a number",
    "search a --vector 1 --k 2147483647": "the limit is 10000",
    "search a --vector 1 --exact --recall 0.9": "only one of",
    "search a --vector 1 --recall 95": "at most 1",
    "search a --vector 1 --queue-size 10,20": "only bench takes a list",
    "search a --vector 1 --timeout soon": "like 500ms",
    "search a --vector 1 --limit 2": "--limit needs --queries",
    "jobs --cancel 0": "at least 1",
    "bench a": "--queries FILE",
    "bench a --queries q --truth t --offset 1": "leave out --truth",
    "bench a --queries q --batch 4097": "the limit is 4096",
    "bench a --queries q --seconds -1": "from 0 to",
    "rebuild a --shard 0 --memory 10%": "cannot go with --shard",
    "reshard a --shards 0": "at least 1",
    "reshard a --replicas 0": "at least 1",
    "reshard a --shard 5": "unknown flag --shard for reshard",
    "move a --to b": "needs --shard N and --to NODE",
    "move a --shard 0": "needs --shard N and --to NODE",
    "move a --shard -1 --to b": "at least 0",
    "move a --shard 0 --to b --from=": "--from needs a value",
    "drain": "drain needs NODE",
    "promote a --shard 0": "needs --shard N and --node NODE",
    "promote a --shard 1024 --node b": "the limit is 1023",
    "recover-catalog a": "unexpected argument 'a'",
    "rebalance a": "unexpected argument 'a'",
}


class UsageTest(CommandTest):
    def setUp(self) -> None:
        self.space = Workspace(self.addCleanup)

    def test_wrong_usage_exits_with_2_and_names_the_cause(self) -> None:
        for line, cause in WRONG_USAGE.items():
            with self.subTest(line):
                self.assert_fails(line.split(), cause, status=2)
        self.assert_fails(["drain", ""], "give a node's id", status=2)

    def test_every_command_explains_its_own_flags_with_an_example_that_parses(self) -> None:
        commands = re.findall(r"^  ([\w-]+)  ", self.space.text("--help"), re.MULTILINE)
        self.assertEqual(len(commands), 29)
        for command in commands:
            with self.subTest(command):
                page = self.space.text(command, "--help")
                self.assertEqual(page, self.space.text("help", command))
                self.assertEqual("--truth" in page, command == "bench")
                self.assertRegex(page, r"--json +\w")
                example = shlex.split(page.split("Example:\n")[1])
                self.assertEqual(example[:2], ["gorgeous", command])
                # Flags are checked in order, so an error about the last shows that the example's
                # are known.
                self.assert_fails([*example[1:], "--last"], "unknown flag --last", status=2)

    def test_a_flag_comes_from_the_line_or_else_a_variable_or_else_a_file(self) -> None:
        file = self.space.write("flags", b"\xef\xbb\xbf# Shared.\r\n--dim=3\r\n\r\n--k 10001\r\n")
        search = ["search", "a", "--vector", 1]
        self.space.variables["FLAGFILE"] = file
        self.assert_fails(search, "flags, line 4 is 10001", status=2)
        self.space.variables["K"] = 10002
        self.assert_fails(search, "GORGEOUS_K is 10002", status=2)
        self.assert_fails([*search, "--k", 10003], "--k is 10003", status=2)
        file.write_text("--k=10001\n")
        self.assert_fails([*search, "--k", 10003], "--k is 10003", status=2)
        file.write_text("--json\n--recal=0.9\n")
        self.assert_fails(search, "line 2: unknown flag --recal", status=2)

    def test_delete_takes_no_filter_from_a_variable(self) -> None:
        self.space.variables["FILTER"] = "year > 0"
        self.assert_fails(["delete", "a"], "not from GORGEOUS_FILTER", status=2)

    def test_flags_that_give_up_data_come_from_no_variable(self) -> None:
        self.space.variables |= {"ALLOW_EMPTY": "true", "ALLOW_MISSING_NODES": "true"}
        self.assert_fails(["promote", "a", "--shard=0", "--node=b"], "not from GORGEOUS_", status=2)
        self.assert_fails(["recover-catalog"], "not from GORGEOUS_", status=2)

    def test_completion_offers_commands_and_their_flags(self) -> None:
        script = Path(__file__).parents[2] / "packaging/completion.sh"

        def offers(program: str, *words: str) -> list[str]:
            code = (
                'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _gorgeous;'
                'echo "${COMPREPLY[@]}"'
            )
            command = ["bash", "-c", code, script, BUILD / "bin" / program, *words]
            return subprocess.check_output(command, env=self.space.environment(), text=True).split()

        self.assertEqual(offers("gorgeous", "d"), ["down", "delete", "describe", "drop", "drain"])
        self.assertEqual(offers("gorgeous", "bench", "a", "--tr"), ["--truth"])
        self.assertEqual(offers("gorgeous", "create", "a", "--metric", "c"), ["cosine"])
        self.assertEqual(offers("gorgeous", "import", "a", "--format", "f"), ["fbin", "fvecs"])
        self.assertEqual(offers("gorgeous", "export", "a", "--format", "f"), ["fbin"])
        self.assertEqual(offers("gorgeous", "rec"), ["recover-catalog"])
        self.assertEqual(offers("gorgeous", "help", "im"), ["import"])
        self.assertEqual(offers("gorgeous-shard", "--adv"), ["--advertise"])
        self.space.up("--nodes", 1)
        (node,) = self.space.json("status")["nodes"]
        self.assertEqual(offers("gorgeous", "drain", ""), [node["node_id"]])
        self.assertEqual(offers("gorgeous", "move", "a", "--to", ""), [node["node_id"]])
        self.assertEqual(offers("gorgeous", "promote", "a", "--node", ""), [node["node_id"]])
        self.space.text("create", "books", "--dim", 2)
        self.assertEqual(offers("gorgeous", "count", "b"), ["books"])
        self.assertEqual(offers("gorgeous", "restore", "b"), [])
        self.assertIn("no collection named 'boks'", self.space.run("jobs", "boks").stderr)
        self.space.text("alias", "best", "books")
        self.assertEqual(offers("gorgeous", "get", "b"), ["books", "best"])
        self.assertEqual(offers("gorgeous", "unalias", "b"), ["best"])
        self.assertEqual(offers("gorgeous", "alias", "best", "b"), ["books"])

    def test_version(self) -> None:
        self.assertRegex(self.space.text("--version"), r"^gorgeous \d+\.\d+\.\d+\n$")

    def test_arguments_cannot_steer_the_terminal(self) -> None:
        self.assert_fails(["\x1b[2J"], r"'\\x1b\[2J'", status=2)

    def test_output_that_cannot_be_written_is_a_failure(self) -> None:
        with open("/dev/full", "w") as full:
            done = finish(self.space.start("--help", stdout=full))
        self.assertEqual(done.returncode, 1)
        self.assertIn("No space left", done.stderr)


if __name__ == "__main__":
    unittest.main()
