"""Clusters whose reads, writes and files a test counts."""

from pathlib import Path

import gorgeous

from tests.tools.harness import CommandTest, Workspace, wait_until

MIB = 1 << 20


class StorageCase(CommandTest):
    def start(self, nodes=1, **variables):
        self.space = Workspace(self.addCleanup)
        self.space.variables |= variables
        self.processes = self.space.up("--nodes", nodes)
        self.client = self.enterContext(gorgeous.connect(self.space.address))

    def node_figure(self, file, field):
        lines = Path(f"/proc/{self.processes['node-0']['pid']}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))

    def growth_of(self, field, work):
        """What `work` adds to a counter of the first node's I/O, such as rchar."""
        before = self.node_figure("io", field)
        work()
        return self.node_figure("io", field) - before

    def replicas(self, name):
        shards = self.space.json("describe", name)["shards"]
        return [replica for shard in shards for replica in shard["replicas"]]

    def memory_of(self, name):
        """The bytes that the collection's replicas use, and their budget."""
        plans = [replica["memory"] for replica in self.replicas(name)]
        return [sum(plan[key] for plan in plans) for key in ("used_bytes", "budget_bytes")]

    def await_settled(self, name, segments=1):
        """Waits until each replica has that many segments or more, and nothing left to merge."""
        wait_until(
            lambda: all(
                each["segments"] >= segments and not each["merging"] for each in self.replicas(name)
            )
        )

    def index_files(self):
        """The vector indexes of all nodes, by inode, so that a hard link counts as the same."""
        return {path.stat().st_ino for path in self.space.data.glob("node-*/segments/*.seg")}
