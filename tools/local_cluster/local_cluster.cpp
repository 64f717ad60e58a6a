#include "tools/local_cluster/local_cluster.h"

#include <fcntl.h>
#include <sys/file.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <span>
#include <thread>

#include "common/base/clock.h"
#include "common/rpc/address.h"
#include "thrift/api_limits.h"
#include "thrift/client/frame_socket.h"

namespace gorgeous::local {
namespace {

namespace fs = std::filesystem;
using State = ServerProcess::State;

constexpr std::chrono::milliseconds kPollInterval{20};
constexpr std::chrono::seconds kProbeTimeout{5};
constexpr std::chrono::seconds kStartTimeout{120};
// How long to wait for shards once every node has joined. It is short because a node loads its
// shards before it joins, so those that stay unavailable are damaged or on another node.
constexpr std::chrono::seconds kShardTimeout{3};
constexpr std::chrono::seconds kDrainTimeout{30};

std::string NodeFolder(const std::string& folder, std::size_t node) {
  return fmt::format("{}/node-{}", folder, node);
}

// Whether the address accepts connections. A server that is shutting down does not.
bool Accepts(const std::string& address) {
  const auto parsed = rpc::ParseAddress(address);
  return parsed.ok() &&
         client::FrameSocket::Connect(*parsed, nullptr, Clock::now() + kProbeTimeout).ok();
}

// Starts the server if it is absent, though only once. Returns whether it listens.
Result<bool> EnsureStarted(ServerProcess& server, const std::vector<std::string>& arguments,
                           bool outlive_caller) {
  const State state = server.Probe();
  if (state != State::kAbsent) {
    const std::string address = server.address();
    return state == State::kRunning && !address.empty() &&
           (server.started_here() || Accepts(address));
  }
  if (server.started_here()) return Status(Code::kFailedPrecondition, server.DescribeEnd());
  RETURN_IF_ERROR(server.Start(arguments, outlive_caller));
  return false;
}

bool WaitUntilAbsent(std::span<ServerProcess* const> servers) {
  const Clock::time_point deadline = Clock::now() + kDrainTimeout;
  for (ServerProcess* server : servers) {
    while (server->Probe() != State::kAbsent) {
      if (Clock::now() > deadline) return false;
      std::this_thread::sleep_for(kPollInterval);
    }
  }
  return true;
}

Status StopTogether(std::span<ServerProcess* const> servers) {
  for (const int signal_number : {SIGTERM, SIGKILL}) {
    for (ServerProcess* server : servers) {
      server->Signal(signal_number);
      server->Signal(SIGCONT);  // A stopped process could not act on SIGTERM.
    }
    if (WaitUntilAbsent(servers)) break;
  }
  for (ServerProcess* server : servers) {
    if (server->Probe() != State::kAbsent) {
      return Error(Code::kFailedPrecondition, "cannot stop {} (pid {}): is it another user's?",
                   server->name(), server->pid());
    }
    server->Forget();
  }
  return {};
}

// Stops the first server before the others, since a coordinator needs its nodes to finish the
// requests in flight.
Status StopInOrder(std::span<ServerProcess* const> servers) {
  if (servers.empty()) return {};
  const Status first = StopTogether(servers.first(1));
  const Status rest = StopTogether(servers.subspan(1));
  return first.ok() ? rest : first;
}

}  // namespace

LocalCluster::LocalCluster(std::string folder) : folder_(std::move(folder)) {
  servers_.emplace_back("gorgeous-coordinator", folder_ + "/coordinator");
}

Result<LocalCluster> LocalCluster::OpenOrCreate(const std::string& folder) {
  std::error_code error;
  fs::create_directories(fs::path(folder) / "coordinator", error);
  if (error) return SystemError(error.value(), "cannot create a cluster in " + folder);
  return Open(folder);
}

Result<LocalCluster> LocalCluster::Open(const std::string& folder) {
  std::error_code error;
  const fs::path path = fs::canonical(folder, error);
  if (error || !fs::is_directory(path / "coordinator", error)) {
    return Error(Code::kNotFound, "{} holds no cluster: name the folder that `up` was given",
                 folder);
  }
  return LocalCluster(path);
}

Result<File> LocalCluster::Lock() const {
  ASSIGN_OR_RETURN(File directory, File::Open(folder_, O_RDONLY | O_DIRECTORY));
  if (flock(directory.descriptor(), LOCK_EX) != 0) {
    return SystemError(errno, "cannot lock " + folder_);
  }
  return directory;
}

void LocalCluster::FindNodeFolders() {
  std::error_code ignored;
  for (std::size_t node = 0; node < kMaxNodes; ++node) {
    if (fs::is_directory(NodeFolder(folder_, node), ignored)) AddNodesUpTo(node + 1);
  }
}

void LocalCluster::AddNodesUpTo(std::size_t nodes) {
  for (std::size_t node = servers_.size() - 1; node < nodes; ++node) {
    servers_.emplace_back("gorgeous-shard", NodeFolder(folder_, node));
  }
}

Result<Settings> LocalCluster::Reconcile(const Settings& wanted) {
  ASSIGN_OR_RETURN(const Settings saved, LoadSettings(folder_));
  FindNodeFolders();
  const std::uint64_t had_nodes = std::max(saved.nodes.value_or(0), servers_.size() - 1);
  const std::uint64_t nodes = wanted.nodes.value_or(had_nodes > 0 ? had_nodes : kDefaultNodes);
  if (nodes < had_nodes) {
    return Error(
        Code::kFailedPrecondition,
        "the cluster in {} has {} nodes, which may hold data: --nodes cannot go below that",
        folder_, had_nodes);
  }
  AddNodesUpTo(nodes);

  std::uint64_t port = wanted.port.value_or(saved.port.value_or(kDefaultCoordinatorPort));
  const bool running = std::any_of(servers_.begin(), servers_.end(), [](ServerProcess& server) {
    return server.Probe() == State::kRunning;
  });
  // The port cannot change under running nodes, which know the coordinator by its address.
  if (running && saved.port) {
    if (port != 0 && port != *saved.port) {
      return Error(Code::kFailedPrecondition,
                   "the cluster in {} is running on port {}: stop it with `gorgeous down` first",
                   folder_, *saved.port);
    }
    port = *saved.port;
  }
  return Settings{nodes, port,
                  wanted.build_memory_bytes ? wanted.build_memory_bytes : saved.build_memory_bytes};
}

Status LocalCluster::Start(const StartOptions& options) {
  ASSIGN_OR_RETURN(const File lock, Lock());
  ASSIGN_OR_RETURN(const Settings settings, Reconcile(options.settings));
  Status outcome = StartMissing(settings, options);
  if (outcome.ok() || outcome.code() == Code::kDeadlineExceeded || catalog_outdated_)
    return outcome;

  std::vector<ServerProcess*> started;
  for (ServerProcess& server : servers_) {
    if (server.started_here()) started.push_back(&server);
  }
  const Status stopped = StopInOrder(started);
  return stopped.ok() ? outcome : stopped.In(outcome.message());
}

Status LocalCluster::StartMissing(Settings settings, const StartOptions& options) {
  const Clock::time_point deadline = Clock::now() + kStartTimeout;
  const auto keep_waiting = [&](const std::string& lack) -> Status {
    if (Clock::now() > deadline) {
      return Error(Code::kDeadlineExceeded,
                   "after {} s the cluster is running but not serving: {} (see the logs in {})",
                   kStartTimeout.count(), lack, folder_);
    }
    std::this_thread::sleep_for(kPollInterval);
    return options.on_wait(lack);
  };

  bool saved = false;
  while (true) {
    ServerProcess& coordinator = servers_.front();
    ASSIGN_OR_RETURN(
        const bool listens,
        EnsureStarted(coordinator, {"--port", std::to_string(settings.port.value_or(0))},
                      options.outlive_caller));
    if (!listens) {
      RETURN_IF_ERROR(keep_waiting("the coordinator is not listening"));
      continue;
    }
    if (!std::exchange(saved, true)) {
      ASSIGN_OR_RETURN(const auto parsed, rpc::ParseAddress(coordinator.address()));
      settings.port = parsed.port;
      RETURN_IF_ERROR(SaveSettings(folder_, settings));
    }
    ASSIGN_OR_RETURN(const std::string lack, EnsureNodesStarted(settings, options));
    if (lack.empty()) return {};
    RETURN_IF_ERROR(keep_waiting(lack));
  }
}

Result<std::string> LocalCluster::EnsureNodesStarted(const Settings& settings,
                                                     const StartOptions& options) {
  std::vector<std::string> arguments = {"--coordinator", servers_.front().address(), "--port", "0"};
  if (settings.build_memory_bytes) {
    arguments.insert(arguments.end(),
                     {"--build-memory", std::to_string(*settings.build_memory_bytes)});
  }
  std::string lack;
  for (ServerProcess& node : std::span(servers_).subspan(1)) {
    ASSIGN_OR_RETURN(const bool listens, EnsureStarted(node, arguments, options.outlive_caller));
    if (!listens) lack = node.name() + " is not listening";
  }
  return lack.empty() ? WhyNotServing(options.client) : lack;
}

Result<std::string> LocalCluster::WhyNotServing(ClientOptions options) {
  options.call_timeout = kProbeTimeout;
  auto client = Client::Connect(servers_.front().address(), options);
  const auto status = client.ok() ? client->ClusterStatus() : client.status();
  if (status.status().retryable()) return status.status().message();
  RETURN_IF_ERROR(status.status().In("cannot ask whether the cluster serves"));
  if (status->catalog_outdated) {
    catalog_outdated_ = true;
    return Error(Code::kFailedPrecondition,
                 "the servers are running, but the coordinator's catalog is lost or older than the "
                 "nodes' copies: rebuild it with `gorgeous recover-catalog --coordinator {}`",
                 servers_.front().address());
  }
  for (const ServerProcess& server : std::span(servers_).subspan(1)) {
    // Match by address, since the coordinator may still count the node's previous process as live.
    const std::string address = server.address();
    const bool joined = std::any_of(
        status->nodes.begin(), status->nodes.end(),
        [&](const api::NodeInfo& node) { return node.live && node.address == address; });
    if (!joined) return server.name() + " has not joined";
  }
  unavailable_shards_ = status->unavailable_shards;
  if (!joined_at_) joined_at_ = Clock::now();
  if (unavailable_shards_ == 0 || Clock::now() - *joined_at_ > kShardTimeout) return std::string();
  return fmt::format("shards are unavailable ({})", status->unavailable_shards);
}

Result<int> LocalCluster::Stop() {
  ASSIGN_OR_RETURN(const File lock, Lock());
  FindNodeFolders();
  std::vector<ServerProcess*> all;
  int running = 0;
  for (ServerProcess& server : servers_) {
    all.push_back(&server);
    if (server.Probe() == State::kRunning) ++running;
  }
  RETURN_IF_ERROR(StopInOrder(all));
  return running;
}

}  // namespace gorgeous::local
