"""tools/check_layers.py, on small trees that break one rule each."""

import itertools
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

CHECK = Path(__file__).parents[2] / "tools/check_layers.py"

# Each file, and what it includes.
CLEAN = {
    "common/base/status.h": ["<string>"],
    "common/rpc/address.h": ['"common/base/status.h"', "<boost/asio/ip/tcp.hpp>"],
    "common/rpc/service.h": ["<thrift/TBase.h>"],
    "common/server/ports.h": ['"common/rpc/service.h"', '"gen/gorgeous_types.h"'],
    "thrift/convert.h": ['"gen/gorgeous_types.h"', '"common/base/status.h"'],
    "thrift/client/client.h": ['"thrift/convert.h"'],
    "shard/index/build.h": ['"common/base/status.h"', '"shard/index/io/reader.h"'],
    "shard/index/io/reader.h": ["<liburing.h>", '"shard/index/build.h"'],
    "shard/store/replica.h": ['"shard/index/build.h"', "<rocksdb/db.h>"],
    "coordinator/catalog/view.h": ['"common/base/status.h"'],
    "coordinator/catalog/view.cpp": ['"coordinator/catalog/view.h"', '"thrift/convert.h"'],
    "coordinator/placement/router/router.h": ['"coordinator/catalog/view.h"'],
    "common/rpc/codec.h": ["<thrift/TBase.h>"],
    "coordinator/service/service.h": ['"common/rpc/codec.h"', '"gen/gorgeous_types.h"'],
    "coordinator/frontend/rest/routes.h": ['"coordinator/service/service.h"', '"pages/a.h"'],
    "coordinator/main.cpp": ['"coordinator/frontend/rest/routes.h"', '"common/server/ports.h"'],
    "tools/benchmark/bench.cpp": ['"shard/index/build.h"'],
    "tools/command/main.cpp": ['"thrift/client/client.h"'],
    "tests/any/test.cpp": ['"shard/store/replica.h"', '"coordinator/catalog/view.h"'],
}


class LayersTest(unittest.TestCase):
    def check(self, files):
        """The findings for the clean tree with `files` added."""
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(["git", "init", "--quiet", folder], check=True)
            Path(folder, ".gitignore").write_text("/build/\n")
            for name, includes in (CLEAN | files).items():
                path = Path(folder, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text("// A source.\n" + "".join(f"#include {x}\n" for x in includes))
            done = subprocess.run([sys.executable, CHECK, folder], capture_output=True, text=True)
        self.assertEqual((done.returncode, done.stderr), (1 if done.stdout else 0, ""))
        return done.stdout.splitlines()

    def assert_refuses(self, source, target, rule, others=None):
        """`source` includes `target` on its third line, and that is the only finding."""
        with self.subTest(source=source, target=target):
            path = target.strip('"')
            header = {path: []} if path.startswith(("co", "sh", "t")) and ".." not in path else {}
            findings = self.check(header | {source: ["<vector>", target]} | (others or {}))
            self.assertEqual(len(findings), 1, findings)
            self.assertIn(f"{source}:3: includes {path}: ", findings[0])
            self.assertIn(rule, findings[0])

    def test_a_clean_tree_passes_and_ignored_files_are_not_read(self):
        self.assertEqual(self.check({"build/made.cpp": ['"../anything.h"']}), [])

    def test_a_top_level_folder_includes_none_above_it(self):
        for source, target, rule in [
            ("common/base/a.h", "thrift/b.h", "common is below thrift"),
            ("common/rpc/a.h", "gen/shard_types.h", "common is below gen"),
            ("common/server/a.h", "thrift/b.h", "common is below thrift"),
            ("thrift/a.h", "shard/store/b.h", "thrift is below shard"),
            ("coordinator/jobs/a.h", "tools/output/b.h", "coordinator is below tools"),
            ("tools/load/a.h", "tests/support/b.h", "tools is below tests"),
        ]:
            self.assert_refuses(source, f'"{target}"', rule)

    def test_a_layer_includes_the_one_below_and_not_the_one_above(self):
        for top, order in {
            "common": "base flags metrics process security vector points results db rpc http"
            " server",
            "shard": "index store server",
            "coordinator": "catalog membership placement query replication jobs service frontend",
            "tools": "output readers backup load local_cluster command benchmark stress",
        }.items():
            for low, high in itertools.pairwise(f"{top}/{name}" for name in order.split()):
                others = {f"{high}/c.cpp": [f'"{low}/a.h"']}
                self.assert_refuses(f"{low}/a.h", f'"{high}/b.h"', f"{low} is below {high}", others)
        self.assert_refuses("thrift/a.h", '"thrift/client/b.h"', "is below thrift/client")
        self.assert_refuses("coordinator/placement/router/a.h", '"coordinator/query/b.h"', "below")

    def test_peers_never_include_each_other(self):
        for peers in [
            ("shard/server", "coordinator/query"),
            ("coordinator/jobs", "coordinator/election"),
        ]:
            for one, other in itertools.permutations(peers):
                self.assert_refuses(f"{one}/a.cpp", f'"{other}/b.h"', "never include each other")

    def test_of_the_servers_tools_include_only_the_index_and_only_to_measure_it(self):
        rule = "through the API"
        self.assert_refuses("tools/command/a.cpp", '"shard/index/b.h"', rule)
        self.assert_refuses("tools/benchmark/a.cpp", '"shard/store/b.h"', rule)
        self.assert_refuses("tools/benchmark/a.cpp", '"coordinator/catalog/b.h"', rule)

    def test_the_index_includes_no_thrift_asio_or_rocksdb(self):
        for banned in ["<thrift/TBase.h>", '"gen/a.h"', "<boost/asio.hpp>", "<rocksdb/db.h>"]:
            self.assert_refuses("shard/index/io/a.cpp", banned, "without Thrift, Asio or RocksDB")
        chain = {"common/base/a.h": ['"common/base/b.h"'], "common/base/b.h": ["<rocksdb/db.h>"]}
        through = "through common/base/a.h -> common/base/b.h -> <rocksdb/db.h>"
        self.assert_refuses("shard/index/a.h", '"common/base/a.h"', through, chain)
        self.assert_refuses("shard/index/a.h", '"common/db/a.h"', "without Thrift, Asio or RocksDB")

    def test_the_service_includes_no_transport(self):
        for name in ["http/a", "server/a", "rpc/service", "rpc/frame_server", "rpc/listener"]:
            self.assert_refuses("coordinator/service/a.cpp", f'"common/{name}.h"', "no transport")
        chain = {"coordinator/jobs/b.h": ['"common/rpc/service.h"']}
        through = "through coordinator/jobs/b.h -> common/rpc/service.h"
        self.assert_refuses("coordinator/service/a.h", '"coordinator/jobs/b.h"', through, chain)

    def test_some_headers_include_no_generated_header(self):
        chain = {"thrift/b.h": ['"gen/shard_types.h"']}
        for folder in ["catalog", "placement", "placement/router", "replication"]:
            header = f"coordinator/{folder}/a.h"
            self.assert_refuses(header, '"gen/shard_types.h"', "no generated header")
            self.assert_refuses(header, '"thrift/b.h"', "thrift/b.h -> gen/shard_types.h", chain)

    def test_our_files_have_one_spelling(self):
        for target, rule in {
            '"../store/replica.h"': "not by a relative",
            '"shard/server/../store/replica.h"': "not by a relative",
            '"./b.h"': "not by a relative",
            '"b.h"': "by the path from the top",
            "<shard/store/replica.h>": "in quotes",
            "<thrift/convert.h>": "in quotes",
            "<gen/shard_types.h>": "in quotes",
        }.items():
            self.assert_refuses("shard/server/a.cpp", target, rule, {"shard/server/b.h": []})

    def test_a_source_outside_the_known_layers_is_refused(self):
        for source, place in {
            "plugins/a.cpp": "plugins",
            "a.cpp": "a.cpp",
            "common/misc/a.h": "common/misc",
            "thrift/server/a.h": "thrift/server",
            "coordinator/catalog.h": "coordinator/catalog.h",
        }.items():
            with self.subTest(source):
                (finding,) = self.check({source: []})
                self.assertIn(f"{source}:1: {place} is in no layer", finding)


if __name__ == "__main__":
    unittest.main()
