#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tests/cluster/process.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"
#include "tests/support/vectors.h"
#include "thrift/client/client.h"

namespace gorgeous::test {

// Polls until `condition` holds, and throws if that takes minutes.
void Await(const std::string& what, const std::function<bool()>& condition);

// One server of a Cluster, with its data folder.
class Server {
 public:
  Server(std::vector<std::string> command, std::string folder);

  // Kills the running one, if any, and returns once the new one listens on a port of its choice.
  void Start(const ProcessOptions& options = {});
  // Starts another process on this server's folder, and returns its exit code.
  int RunAnother(const std::vector<std::string>& flags) const;

  Process& process() const { return *process_; }
  const std::string& folder() const { return folder_; }
  const std::string& address() const { return address_; }
  std::uint16_t port() const;
  std::string log() const { return ReadFile(folder_ + ".log"); }

 private:
  std::vector<std::string> command_;
  const std::string folder_;
  std::unique_ptr<Process> process_;
  std::string address_;
};

// A coordinator and its nodes, as real processes on loopback. A failed test prints their logs.
class Cluster {
 public:
  // Returns once every node is live.
  explicit Cluster(int nodes, const ProcessOptions& options = {});
  ~Cluster();

  Server& coordinator() { return coordinator_; }
  Server& node(int index) { return *nodes_[index]; }
  Server& NodeOfShard(const std::string& collection, int shard, int replica = 0);
  // Starts another node, and returns once it is live.
  Server& AddNode(const ProcessOptions& options = {});

  // Restarts the coordinator on the same port, and waits until the running nodes are live again.
  void RestartCoordinator(ProcessOptions options = {});
  // Restarts the node, and waits until it is live.
  void RestartNode(Server& node, const ProcessOptions& options = {});
  // Starts whichever process is missing.
  void Heal();
  void AwaitLiveNodes();

  // Waits until each shard has its replicas, and all of them serve.
  void AwaitInSync();
  // What checkShard finds, over all shards.
  std::vector<std::string> Problems(const std::string& collection);

  Client Connect() const { return Must(Client::Connect(coordinator_.address())); }
  Client& client() { return *client_; }

  // The vector index of each segment on any node, and the files that belong to no segment.
  std::vector<std::string> Files() const;

 private:
  void StartNode(const ProcessOptions& options);

  TempDir folder_;
  Server coordinator_;
  std::vector<std::unique_ptr<Server>> nodes_;
  std::unique_ptr<Client> client_;
};

api::CollectionConfig Config(const Space& space, int shards);
api::Vectors Pack(std::span<const float> rows, std::uint32_t dimension);
api::SearchRequest Query(const std::string& collection, std::span<const float> queries,
                         std::uint32_t dimension);
std::vector<Hits> HitsOf(const api::SearchReply& reply);

// Each returns the job's id.
Result<std::int64_t> BeginImport(Client& client, const std::string& name,
                                 const api::CollectionConfig& config);
Result<std::int64_t> StartImport(Client& client, const std::string& name,
                                 const api::CollectionConfig& config, std::span<const float> rows,
                                 const std::vector<std::int64_t>& ids = {});
// Waits for the job.
Status Import(Client& client, const std::string& name, const api::CollectionConfig& config,
              std::span<const float> rows, const std::vector<std::int64_t>& ids = {});

api::RebuildRequest RebuildOf(const std::string& name);
Status Rebuild(Client& client, const api::RebuildRequest& request);

}  // namespace gorgeous::test
