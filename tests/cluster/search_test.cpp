#include <gmock/gmock.h>
#include <sys/syscall.h>

#include <atomic>
#include <csignal>
#include <future>

#include "tests/cluster/cluster.h"

namespace gorgeous::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

constexpr Space kSpace{.dimension = 64};
constexpr std::size_t kRowsPerShard = 1500;  // Enough for a graph.
constexpr double kRecallFloor = 0.95;

// A collection named "c", with queries and their true neighbours.
class Corpus {
 public:
  Corpus(Cluster& cluster, int shards, const Space& space = kSpace,
         std::size_t rows_per_shard = kRowsPerShard) {
    const std::vector<float> rows = MakeVectors(space, shards * rows_per_shard, 1);
    const std::vector<float> queries = MakeVectors(space, 100, 2);
    Must(Import(cluster.client(), "c", Config(space, shards), rows));
    request = Query("c", queries, space.dimension);
    exact = ExactNeighbours(space, rows, queries, 10);
  }

  double RecallOf(Client& client) const {
    return Recall(HitsOf(Must(client.Search(request))), exact);
  }

  api::SearchRequest request;
  std::vector<Hits> exact;
};

TEST(SearchTest, ThreeShardsReachTheRecallAndKeepItThroughKills) {
  Cluster cluster(3);
  const Corpus corpus(cluster, 3);
  const api::CollectionInfo info = Must(cluster.client().DescribeCollection("c"));
  EXPECT_EQ(info.points, 3 * kRowsPerShard);
  for (const api::ShardInfo& shard : info.shards) {
    const api::MemoryPlan& plan = shard.replicas.at(0).memory;
    EXPECT_GT(plan.graph_degree, 0);
    EXPECT_LE(plan.used_bytes, plan.budget_bytes);
  }
  const api::SearchReply reply = Must(cluster.client().Search(corpus.request));
  EXPECT_GE(Recall(HitsOf(reply), corpus.exact), kRecallFloor);

  cluster.coordinator().process().Kill();
  for (int i = 0; i < 3; ++i) cluster.node(i).process().Kill();
  cluster.Heal();
  EXPECT_GE(corpus.RecallOf(cluster.client()), kRecallFloor);

  api::SearchRequest exact = corpus.request;
  exact.__set_exact(true);
  const api::SearchReply whole = Must(cluster.client().Search(exact));
  EXPECT_EQ(Recall(HitsOf(whole), corpus.exact), 1);
  EXPECT_THAT(whole.results[0].shards_searched, ElementsAre(0, 1, 2));
}

TEST(SearchTest, ReportedPagesAreThoseThatTheKernelCounts) {
  Cluster cluster(2);
  const Corpus corpus(cluster, 2);
  if (!Must(cluster.client().ClusterStatus()).nodes[0].direct_io) {
    GTEST_SKIP() << "this file system has no direct reads";
  }
  const auto kernel_pages = [&] {
    return (cluster.node(0).process().Counter("io", "read_bytes:") +
            cluster.node(1).process().Counter("io", "read_bytes:")) /
           4096;
  };
  Must(cluster.client().Search(corpus.request));  // Pages in the program's own code.
  const std::uint64_t before = kernel_pages();
  std::uint64_t reported = 0;
  for (const api::QueryResult& result : Must(cluster.client().Search(corpus.request)).results) {
    reported += result.pages_read;
  }
  EXPECT_GT(reported, corpus.exact.size());
  EXPECT_EQ(kernel_pages() - before, reported);
}

TEST(SearchTest, NoSearchFailsOrLosesRecallDuringRebuilds) {
  Cluster cluster(2);
  const Corpus corpus(cluster, 2);
  const std::vector<std::string> files = cluster.Files();
  std::atomic<bool> rebuilt = false;
  std::future<double> worst_recall = std::async(std::launch::async, [&] {
    Client client = cluster.Connect();
    double worst = corpus.RecallOf(client);
    while (!rebuilt) worst = std::min(worst, corpus.RecallOf(client));
    return std::min(worst, corpus.RecallOf(client));
  });
  api::RebuildRequest one = RebuildOf("c");
  one.__set_shard(0);
  EXPECT_TRUE(IsOk(Rebuild(cluster.client(), one)));
  const std::vector<std::string> after_one = cluster.Files();
  api::RebuildRequest all = RebuildOf("c");
  all.__isset.memory = true;
  all.memory.__set_size_bytes(500'000);
  EXPECT_TRUE(IsOk(Rebuild(cluster.client(), all)));
  rebuilt = true;
  EXPECT_GE(worst_recall.get(), kRecallFloor);

  ASSERT_EQ(after_one.size(), 2);
  EXPECT_NE(after_one[0] == files[0], after_one[1] == files[1]);
  const api::CollectionInfo info = Must(cluster.client().DescribeCollection("c"));
  EXPECT_EQ(info.config.memory.size_bytes, 500'000);
  for (const api::ShardInfo& shard : info.shards) {
    EXPECT_EQ(shard.replicas[0].memory.budget_bytes, 500'000 * shard.points / info.points);
  }
}

TEST(SearchTest, InnerProductsCompareAcrossShardsAndTiesOrderById) {
  Cluster cluster(2);
  const std::vector<float> rows = {3, 4, 0.01F, 0, 100, 0, 3, 4, -1, -1, 11, 0, 3, 4, 0, 25};
  Must(Import(cluster.client(), "ip", Config({2, ElementType::kFloat32, Metric::kInnerProduct}, 5),
              rows));
  const std::vector<float> query = {1, 2};
  const Hits expected = {{2, -100}, {7, -50}, {0, -11},    {3, -11},
                         {5, -11},  {6, -11}, {1, -0.01F}, {4, 3}};
  EXPECT_TRUE(HitsOf(Must(cluster.client().Search(Query("ip", query, 2))))[0] == expected);
}

TEST(SearchTest, AnUnreachableShardIsNamedAndLeftOutOnlyIfAllowed) {
  Cluster cluster(2);
  Corpus corpus(cluster, 2, kSpace, 20);
  Server& node = cluster.NodeOfShard("c", 1);
  api::SearchRequest hasty = corpus.request;
  hasty.__set_timeout_ms(200);
  node.process().Signal(SIGSTOP);
  EXPECT_TRUE(Fails(cluster.client().Search(hasty), Code::kDeadlineExceeded, "of 'c', on node"));
  node.process().Kill();
  EXPECT_TRUE(Fails(cluster.client().Search(corpus.request), Code::kUnavailable, "shard 1 of 'c'"));

  corpus.request.__set_allow_partial(true);
  const api::SearchReply reply = Must(cluster.client().Search(corpus.request));
  EXPECT_TRUE(reply.results[0].is_partial);
  EXPECT_EQ(reply.results[0].hits.size(), 10);
  EXPECT_THAT(reply.results[0].shards_searched, ElementsAre(0));
  ASSERT_EQ(reply.failures.size(), 1);
  EXPECT_THAT(reply.failures[0].message, HasSubstr(node.address()));
  cluster.AwaitLiveNodes();
  EXPECT_EQ(Must(cluster.client().ClusterStatus()).unavailable_shards, 1);

  cluster.Heal();
  EXPECT_EQ(corpus.RecallOf(cluster.client()), 1);
}

TEST(SearchTest, ReadsFallBackWhenIoUringIsDenied) {
  Cluster cluster(1, {.denied_call = SYS_io_uring_setup});
  const api::NodeInfo node = Must(cluster.client().ClusterStatus()).nodes.at(0);
  EXPECT_EQ(node.read_method, "pread");
  EXPECT_THAT(node.warnings, testing::Contains(HasSubstr("Operation not permitted")));
  EXPECT_THAT(cluster.node(0).log(), HasSubstr("not io_uring"));
  EXPECT_GE(Corpus(cluster, 1).RecallOf(cluster.client()), kRecallFloor);
}

TEST(SearchTest, RunsOnACpuWithoutAvx) {
#if !defined(__x86_64__) || defined(GORGEOUS_SANITIZED)
  GTEST_SKIP() << "needs an x86-64 build without sanitizers";
#endif
  Cluster cluster(1);
  const Corpus corpus(cluster, 1);
  const ProcessOptions old_cpu{.wrapper = {"qemu-x86_64", "-cpu", "Nehalem"}};
  cluster.RestartNode(cluster.node(0), old_cpu);
  cluster.RestartCoordinator(old_cpu);
  EXPECT_GE(corpus.RecallOf(cluster.client()), kRecallFloor);
  EXPECT_TRUE(IsOk(Import(cluster.client(), "new", Config(kSpace, 1), MakeVectors(kSpace, 50, 3))));
}

}  // namespace
}  // namespace gorgeous::test
