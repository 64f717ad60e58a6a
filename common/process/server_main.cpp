#include "common/process/server_main.h"

#include <gflags/gflags.h>
#include <glog/logging.h>
#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <vector>

#include "common/base/parallel.h"

DECLARE_bool(help);

namespace gorgeous {
namespace {

constexpr std::uint32_t kMaxPort = 65534;  // The port after it is kept for HTTP.
constexpr std::uint32_t kMaxThreads = 1024;

sigset_t StopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  return signals;
}

void PrintHelp(std::string_view usage, std::string_view main_file) {
  fmt::print("{}\n\nFlags:\n", usage);
  std::vector<gflags::CommandLineFlagInfo> flags;
  gflags::GetAllFlags(&flags);
  for (gflags::CommandLineFlagInfo& flag : flags) {
    if (flag.filename != main_file) continue;
    std::ranges::replace(flag.name, '_', '-');
    fmt::print("  --{:<14} {}{}\n", flag.name, flag.description,
               flag.default_value.empty() ? "" : " (default " + flag.default_value + ")");
  }
}

// The usual soft limit of 1,024 is below the limit on connections.
void RaiseOpenFileLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace

std::string_view Version() { return GORGEOUS_VERSION; }

int ServerMain(int argc, char** argv, std::string_view usage, std::string_view main_file,
               const std::function<Status()>& serve) {
  // Before any thread starts, so that all inherit the mask and only AwaitStopSignal takes them.
  const sigset_t signals = StopSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::signal(SIGPIPE, SIG_IGN);

  FLAGS_logtostderr = true;
  gflags::SetVersionString(std::string(Version()));
  gflags::ParseCommandLineNonHelpFlags(&argc, &argv, /*remove_flags=*/true);
  if (FLAGS_help) {
    PrintHelp(usage, main_file);
    return 0;
  }
  gflags::HandleCommandLineHelpFlags();
  google::InitGoogleLogging(argv[0]);
  RaiseOpenFileLimit();

  const Status status =
      argc > 1 ? Error(Code::kInvalidArgument, "unexpected argument '{}': see --help", argv[1])
               : CatchExceptions(serve);
  if (!status.ok()) LOG(ERROR) << status.message();
  return status.ok() ? 0 : 1;
}

void AwaitStopSignal() {
  const sigset_t signals = StopSignals();
  int signal = 0;
  sigwait(&signals, &signal);
  LOG(INFO) << "stopping on " << (signal == SIGTERM ? "SIGTERM" : "SIGINT");
}

Status CheckServerFlags(std::string_view data, std::uint32_t port, std::uint32_t threads) {
  if (data.empty()) return {Code::kInvalidArgument, "--data DIR is required: see --help"};
  if (port > kMaxPort) {
    return Error(Code::kInvalidArgument, "--port is {}, but the limit is {}", port, kMaxPort);
  }
  if (threads > kMaxThreads) {
    return Error(Code::kInvalidArgument, "--threads is {}, but the limit is {}", threads,
                 kMaxThreads);
  }
  return {};
}

}  // namespace gorgeous
