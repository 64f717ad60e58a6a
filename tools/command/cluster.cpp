// The commands up and down.

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <thread>

#include "common/base/byte_size.h"
#include "common/base/json_object.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/interrupt.h"
#include "tools/local_cluster/local_cluster.h"
#include "tools/output/progress.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using local::LocalCluster;
using local::ServerProcess;
using output::PrintLine;
using output::PrintNote;

constexpr std::chrono::milliseconds kWatchInterval{200};

Status CheckDataGiven() {
  if (Given("data")) return {};
  return {Code::kInvalidArgument, "name the cluster's folder with --data DIR"};
}

Result<local::Settings> SettingsFromFlags() {
  local::Settings settings;
  if (Given("nodes")) {
    RETURN_IF_ERROR(CheckRange("nodes", FLAGS_nodes, 1, local::kMaxNodes));
    settings.nodes = FLAGS_nodes;
  }
  if (Given("port")) {
    RETURN_IF_ERROR(CheckRange("port", FLAGS_port, 0, std::numeric_limits<std::uint16_t>::max()));
    settings.port = FLAGS_port;
  }
  if (Given("build-memory")) {
    const auto bytes = ParseByteSize(FLAGS_build_memory);
    RETURN_IF_ERROR(bytes.status().In("--build-memory"));
    if (*bytes == 0) return Status(Code::kInvalidArgument, "--build-memory must be above 0");
    settings.build_memory_bytes = *bytes;
  }
  return settings;
}

// Forks, and returns only in the child, which leads a new session. The parent waits and exits with
// the child's status. The servers then share one session, which has no terminal that could send
// them SIGHUP. Sharing it matters because the kernel's autogroup scheduling honours a build's low
// priority only within a session.
Status ContinueInNewSession() {
  const pid_t child = fork();
  if (child < 0) return SystemError(errno, "cannot fork");
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    return setsid() < 0 ? SystemError(errno, "cannot start a session") : Status();
  }
  int wait_status = 0;
  while (waitpid(child, &wait_status, 0) < 0) {
    if (errno != EINTR) return SystemError(errno, "cannot wait for the cluster to start");
    kill(child, SIGTERM);
  }
  std::exit(WIFEXITED(wait_status) ? WEXITSTATUS(wait_status) : EXIT_FAILURE);
}

void PrintServing(LocalCluster& cluster) {
  const std::string address = cluster.servers().front().address();
  std::vector<JsonObject> processes;
  output::Table table({"PROCESS", ">PID", "ADDRESS", ""});
  for (const ServerProcess& server : cluster.servers()) {
    processes.emplace_back()
        .Add("name", server.name())
        .Add("pid", server.pid())
        .Add("address", server.address())
        .Add("started", server.started_here());
    table.Add({server.name(), std::to_string(server.pid()), server.address(),
               server.started_here() ? "started" : "already running"});
  }
  if (FLAGS_json) {
    JsonObject()
        .Add("address", address)
        .Add("data", cluster.folder())
        .Add("processes", processes)
        .Print();
  } else {
    table.Print();
    PrintLine(fmt::format("\nThe cluster is serving at {}.", address));
    if (address != FLAGS_coordinator) {
      PrintLine("To use it: export GORGEOUS_COORDINATOR=" + address);
    }
  }
  std::fflush(stdout);
}

// Returns when interrupted, or when something else has stopped every server.
void Watch(LocalCluster& cluster) {
  std::vector<bool> was_running(cluster.servers().size(), true);
  for (bool any_running = true; any_running && CheckInterrupt().ok();) {
    std::this_thread::sleep_for(kWatchInterval);
    any_running = false;
    for (std::size_t i = 0; i < was_running.size(); ++i) {
      ServerProcess& server = cluster.servers()[i];
      const bool running = server.Probe() != ServerProcess::State::kAbsent;
      if (was_running[i] && !running) {
        PrintNote(fmt::format("{} has ended (see {}); `gorgeous up` starts it again", server.name(),
                              server.log_path()));
      }
      was_running[i] = running;
      any_running = any_running || running;
    }
  }
}

Status StartShowingProgress(LocalCluster& cluster, const local::Settings& settings) {
  ASSIGN_OR_RETURN(const ClientOptions client, ClientOptionsFromFlags());
  output::Progress progress;
  return cluster.Start({.settings = settings,
                        .client = client,
                        .outlive_caller = FLAGS_detach,
                        .on_wait = [&](const std::string& lack) {
                          progress.Show("starting: " + lack, 0);
                          return CheckInterrupt();
                        }});
}

Status Up(const local::Settings& settings) {
  CatchInterrupts();
  std::signal(SIGCHLD, SIG_DFL);  // If the caller ignores it, children could not be waited for.
  if (FLAGS_detach) RETURN_IF_ERROR(ContinueInNewSession());
  ASSIGN_OR_RETURN(LocalCluster cluster, LocalCluster::OpenOrCreate(FLAGS_data));
  Status started = StartShowingProgress(cluster, settings);
  if (started.ok()) PrintServing(cluster);
  if (started.ok() && cluster.unavailable_shards() > 0) {
    PrintNote(fmt::format("warning: {} cannot be searched: `gorgeous check` says why",
                          output::Counted(cluster.unavailable_shards(), "shard")));
  }
  if (FLAGS_detach) return started;

  // A cluster that is slow to load, or whose catalog must be recovered, is still of use.
  if (started.code() == Code::kDeadlineExceeded || cluster.catalog_outdated()) {
    PrintNote("warning: " + started.message());
  } else if (!started.ok()) {
    return started;
  }
  PrintNote("Press Ctrl-C to stop it.");
  Watch(cluster);
  return CheckInterrupt().ok() ? Status() : cluster.Stop().status();
}

Status Down() {
  ASSIGN_OR_RETURN(LocalCluster cluster, LocalCluster::Open(FLAGS_data));
  ASSIGN_OR_RETURN(const int stopped, cluster.Stop());
  if (FLAGS_json) {
    JsonObject().Add("data", cluster.folder()).Add("stopped", stopped).Print();
  } else {
    PrintLine(fmt::format("Stopped {}. The data stays in {}.", output::Counted(stopped, "server"),
                          output::Printable(cluster.folder())));
  }
  return {};
}

}  // namespace

Result<Action> PrepareUp(const Operands& /*operands*/) {
  RETURN_IF_ERROR(CheckDataGiven());
  ASSIGN_OR_RETURN(const local::Settings settings, SettingsFromFlags());
  return Action([settings] { return Up(settings); });
}

Result<Action> PrepareDown(const Operands& /*operands*/) {
  RETURN_IF_ERROR(CheckDataGiven());
  return Action(Down);
}

}  // namespace gorgeous::command
