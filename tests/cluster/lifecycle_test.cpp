#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>
#include <future>

#include "tests/cluster/cluster.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

constexpr Space kLifecycleSpace{.dimension = 8};

class LifecycleTest : public testing::Test {
 protected:
  LifecycleTest() {
    Must(Import(client(), "c", Config(kLifecycleSpace, 2), MakeVectors(kLifecycleSpace, 40, 1)));
  }

  Client& client() { return cluster_.client(); }

  static void AwaitLog(const Server& server, const std::string& text) {
    Await("the log says " + text, [&] { return server.log().find(text) != std::string::npos; });
  }

  Cluster cluster_{1};
  Server& node_ = cluster_.node(0);
  const api::SearchRequest query_ = Query("c", MakeVectors(kLifecycleSpace, 1, 2), 8);
};

TEST_F(LifecycleTest, SigtermEndsEitherServerCleanlyUnderSearchesAndAJob) {
  const std::vector<std::string> files = cluster_.Files();
  for (Server* server : {&node_, &cluster_.coordinator()}) {
    const std::int64_t job = Must(StartImport(client(), "c", Config(kLifecycleSpace, 2),
                                              MakeVectors(kLifecycleSpace, 100'000, 3)));
    Client searcher = cluster_.Connect();
    std::future<Status> first_failure = std::async(std::launch::async, [&] {
      Status status;
      while (status.ok()) status = searcher.Search(query_).status();
      return status;
    });
    Must(client().Search(query_));
    server->process().Signal(SIGTERM);
    EXPECT_EQ(server->process().Wait(), 0);
    EXPECT_EQ(first_failure.get().code(), Code::kUnavailable);
    cluster_.Heal();
    EXPECT_TRUE(Fails(client().WaitForJob(job), Code::kUnavailable, ""));
    EXPECT_EQ(Must(client().CountPoints("c")), 40);
    EXPECT_EQ(cluster_.Files(), files);
  }
}

TEST_F(LifecycleTest, StartupErrorsNameTheirCause) {
  const TempDir other;
  for (const Server* server : {&node_, &cluster_.coordinator()}) {
    EXPECT_EQ(server->RunAnother({}), 1);
    EXPECT_THAT(server->log(), HasSubstr("is locked by another server"));
    EXPECT_EQ(ReadFile(server->folder() + "/address"), server->address() + "\n");
    EXPECT_EQ(
        server->RunAnother({"--data", other.path(), "--port", std::to_string(server->port())}), 1);
    EXPECT_THAT(server->log(), HasSubstr(server->address() + ": Address already in use"));
    EXPECT_EQ(server->RunAnother({"--data", server->folder() + "/lock/below"}), 1);
    EXPECT_THAT(server->log(), HasSubstr("cannot create the data folder"));
    EXPECT_EQ(server->RunAnother({"--help"}), 0);
  }
  EXPECT_EQ(node_.RunAnother({"--build-memory", "lots"}), 2);
  EXPECT_THAT(node_.log(), HasSubstr("--build-memory: "));
}

TEST_F(LifecycleTest, ANodeOfAnotherClusterIsRefusedAndKeepsItsData) {
  Cluster other(0);
  node_.Start({.flags = {"--coordinator", other.coordinator().address()}});
  AwaitLog(node_, "belongs to another cluster");
  EXPECT_TRUE(Must(other.client().ClusterStatus()).nodes.empty());
  EXPECT_TRUE(Fails(other.client().CreateCollection("c", Config(kLifecycleSpace, 1)),
                    Code::kFailedPrecondition, "recover-catalog"));
  cluster_.RestartNode(node_, {.flags = {"--io-uring=false"}});
  EXPECT_EQ(Must(client().ClusterStatus()).nodes.at(0).read_method, "pread");
  EXPECT_EQ(Must(client().Search(query_)).results[0].hits.size(), 10);
}

TEST_F(LifecycleTest, ANodeKeepsWhatAnOldCopyOfTheCatalogDoesNotKnow) {
  const TempDir backup;
  Server& coordinator = cluster_.coordinator();
  coordinator.process().Kill();
  fs::copy(coordinator.folder(), backup / "old", fs::copy_options::recursive);
  cluster_.Heal();
  Must(Import(client(), "newer", Config(kLifecycleSpace, 1), MakeVectors(kLifecycleSpace, 40, 1)));
  const std::vector<std::string> files = cluster_.Files();

  coordinator.process().Kill();
  fs::remove_all(coordinator.folder());
  fs::rename(backup / "old", coordinator.folder());
  coordinator.Start({.flags = {"--port", std::to_string(coordinator.port())}});
  Await("the catalog is found outdated", [&] {
    const Result<api::ClusterStatusReply> status = client().ClusterStatus();
    return status.ok() && status->catalog_outdated;
  });
  EXPECT_EQ(cluster_.Files(), files);
}

TEST_F(LifecycleTest, ADamagedSegmentStopsOnlyItsShard) {
  const std::string damaged = cluster_.Files()[0];
  node_.process().Kill();
  fs::resize_file(damaged, 1000);
  cluster_.Heal();
  EXPECT_TRUE(Fails(client().Search(query_), Code::kCorruption, damaged));
  EXPECT_EQ(Must(client().ClusterStatus()).unavailable_shards, 1);

  api::SearchRequest partial = query_;
  partial.__set_allow_partial(true);
  const api::SearchReply reply = Must(client().Search(partial));
  EXPECT_EQ(reply.results[0].hits.size(), 10);
  ASSERT_EQ(reply.failures.size(), 1);
  const api::CollectionInfo info = Must(client().DescribeCollection("c"));
  EXPECT_THAT(info.shards.at(reply.failures[0].shard).replicas[0].problem, HasSubstr(damaged));
  Must(client().DropCollection("c"));
  EXPECT_TRUE(cluster_.Files().empty());
}

}  // namespace
}  // namespace gorgeous::test
