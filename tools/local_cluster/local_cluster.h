#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/status.h"
#include "thrift/client/client.h"
#include "tools/local_cluster/server_process.h"
#include "tools/local_cluster/settings.h"

namespace gorgeous::local {

// Starts and stops the cluster of `gorgeous up`: a coordinator and its nodes as processes of this
// machine, with their data in FOLDER/coordinator, FOLDER/node-0, FOLDER/node-1 and so on. It forks,
// so the calling process must have only one thread.
class LocalCluster {
 public:
  struct StartOptions {
    // What is unset stays as it was last time.
    Settings settings;
    // The key and the TLS settings with which to ask the coordinator whether the cluster serves.
    ClientOptions client;
    bool outlive_caller = false;
    // Called repeatedly while Start waits, with a description of what it waits for. An error ends
    // the wait.
    std::function<Status(const std::string&)> on_wait;
  };

  static Result<LocalCluster> OpenOrCreate(const std::string& folder);
  static Result<LocalCluster> Open(const std::string& folder);

  const std::string& folder() const { return folder_; }
  // The coordinator comes first.
  std::vector<ServerProcess>& servers() { return servers_; }

  // Starts whichever servers are missing, and returns once the cluster serves. After
  // kDeadlineExceeded, or if the catalog is outdated, they go on running; after any other error,
  // those it started are stopped.
  Status Start(const StartOptions& options);
  // The number of shards that were still unavailable when Start stopped waiting for them.
  int unavailable_shards() const { return unavailable_shards_; }
  // Whether Start failed because the coordinator's catalog must be recovered from the nodes.
  bool catalog_outdated() const { return catalog_outdated_; }

  // Stops every server, killing those that do not drain in time. Returns how many were running.
  Result<int> Stop();

 private:
  explicit LocalCluster(std::string folder);

  // Keeps other runs of `up` and `down` out while the file is open.
  Result<File> Lock() const;
  void FindNodeFolders();
  void AddNodesUpTo(std::size_t nodes);
  Result<Settings> Reconcile(const Settings& wanted);
  Status StartMissing(Settings settings, const StartOptions& options);
  // Each returns a description of what the cluster is still waiting for, or "" for nothing.
  Result<std::string> EnsureNodesStarted(const Settings& settings, const StartOptions& options);
  Result<std::string> WhyNotServing(ClientOptions options);

  std::string folder_;
  std::vector<ServerProcess> servers_;
  std::optional<Clock::time_point> joined_at_;
  int unavailable_shards_ = 0;
  bool catalog_outdated_ = false;
};

}  // namespace gorgeous::local
