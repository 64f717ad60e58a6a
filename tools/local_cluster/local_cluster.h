#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/base/file.h"
#include "common/base/status.h"
#include "thrift/client/client.h"
#include "tools/local_cluster/server_process.h"
#include "tools/local_cluster/settings.h"

namespace gorgeous::local {

// A coordinator and its nodes as processes of this machine, in FOLDER/coordinator, FOLDER/node-0,
// FOLDER/node-1 and so on. Only for a process with one thread.
class LocalCluster {
 public:
  struct StartOptions {
    // What is unset stays as it was last time.
    Settings settings;
    // For asking the coordinator whether the cluster serves.
    ClientOptions client;
    bool outlive_caller = false;
    // Called while waiting, with what for. An error ends the wait.
    std::function<Status(const std::string&)> on_wait;
  };

  static Result<LocalCluster> OpenOrCreate(const std::string& folder);
  static Result<LocalCluster> Open(const std::string& folder);

  const std::string& folder() const { return folder_; }
  // The coordinator comes first.
  std::vector<ServerProcess>& servers() { return servers_; }

  // Starts whichever servers are missing, and returns once the cluster serves. After
  // kDeadlineExceeded they go on running; after any other error, those it started are stopped.
  Status Start(const StartOptions& options);
  // Those that Start has given up waiting for.
  int unavailable_shards() const { return unavailable_shards_; }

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
  // Both return what the cluster still lacks, or "".
  Result<std::string> TendNodes(const Settings& settings, const StartOptions& options);
  Result<std::string> WhyNotServing(ClientOptions options);

  std::string folder_;
  std::vector<ServerProcess> servers_;
  std::optional<std::chrono::steady_clock::time_point> joined_at_;
  int unavailable_shards_ = 0;
};

}  // namespace gorgeous::local
