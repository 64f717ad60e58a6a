#include "common/server/server_main.h"

#include <gflags/gflags.h>
#include <glog/logging.h>
#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <vector>

#include "common/base/parallel.h"
#include "common/base/version.h"
#include "common/flags/flag_sources.h"
#include "common/server/server_flags.h"

namespace gorgeous {
namespace {

constexpr int kExitUsage = 2;

sigset_t StopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  return signals;
}

// The flags that the program takes: its own, and then those of every server. Their names have
// dashes for underscores.
std::vector<gflags::CommandLineFlagInfo> FlagsOf(const ServerProgram& program) {
  std::vector<gflags::CommandLineFlagInfo> all;
  gflags::GetAllFlags(&all);
  std::vector<gflags::CommandLineFlagInfo> ours;
  for (const std::string_view file : {program.main_file, ServerFlagsFile()}) {
    for (gflags::CommandLineFlagInfo& flag : all) {
      std::ranges::replace(flag.name, '_', '-');
      if (flag.filename == file) ours.push_back(flag);
    }
  }
  return ours;
}

void PrintHelp(const ServerProgram& program) {
  fmt::print("Usage: {} {}\n\nFlags:\n", program.name, program.usage);
  for (const gflags::CommandLineFlagInfo& flag : FlagsOf(program)) {
    fmt::print("  --{:<22} {}{}\n", flag.name, flag.description,
               flag.default_value.empty() ? "" : " (default " + flag.default_value + ")");
  }
  fmt::print(
      "  --{:<22} A file of more flags, one a line\n\n"
      "A flag such as --data may also come from a variable such as GORGEOUS_DATA.\n",
      "flagfile");
}

Result<std::function<Status()>> Prepare(const Words& words, const ServerProgram& program) {
  std::vector<std::string> names;
  for (const gflags::CommandLineFlagInfo& flag : FlagsOf(program)) names.push_back(flag.name);
  RETURN_IF_ERROR(SetFlags(words.flags, names));
  // The error does not quote the argument, which may be a key whose flag was left out.
  if (!words.operands.empty()) return Status(Code::kInvalidArgument, "an argument is not a flag");
  return program.prepare();
}

// The usual soft limit of 1,024 is below the limit on connections.
void RaiseOpenFileLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace

int ServerMain(int argc, char** argv, const ServerProgram& program) {
  // Before any thread starts, so that all inherit the mask and only AwaitStopSignal takes them.
  const sigset_t signals = StopSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);  // A write past `ulimit -f` fails instead.

  const Words words = SortWords({argv + 1, argv + argc});
  if (words.wants_version) fmt::print("{} {}\n", program.name, Version());
  if (words.wants_help) PrintHelp(program);
  if (words.wants_version || words.wants_help) return 0;
  const Result<std::function<Status()>> serve = Prepare(words, program);
  if (!serve.ok()) {
    fmt::print(stderr, "{}: {}\n", program.name, serve.status().message());
    return kExitUsage;
  }

  FLAGS_logtostderr = true;
  google::InitGoogleLogging(argv[0]);
  RaiseOpenFileLimit();
  const Status status = CatchExceptions(*serve);
  if (!status.ok()) LOG(ERROR) << status.message();
  return status.ok() ? 0 : 1;
}

void AwaitStopSignal() {
  const sigset_t signals = StopSignals();
  int signal = 0;
  sigwait(&signals, &signal);
  LOG(INFO) << "stopping on " << (signal == SIGTERM ? "SIGTERM" : "SIGINT");
}

}  // namespace gorgeous
