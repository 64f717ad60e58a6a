#include <gflags/gflags.h>

#include "common/base/duration.h"
#include "common/server/server_flags.h"
#include "common/server/server_main.h"
#include "coordinator/server.h"
#include "thrift/api_limits.h"

DEFINE_string(data, "", "The coordinator's data folder, created if it is missing");
DEFINE_uint32(port, gorgeous::kDefaultCoordinatorPort,
              "Thrift's port, with HTTP on the next; 0 picks them");
DEFINE_uint32(threads, 0, "Threads that serve requests; 0 is one for every two cores");
DEFINE_uint32(max_searches, gorgeous::coordinator::kDefaultMaxSearches,
              "Search requests under way, past which more are refused as overloaded");
DEFINE_uint32(max_point_calls, gorgeous::coordinator::kDefaultMaxPointCalls,
              "Writes of points under way, and as many reads, past which more are refused");
DEFINE_string(replace_after, "10m",
              "How long a node may be away before its replicas are made again elsewhere");

namespace gorgeous {
namespace {

constexpr std::string_view kUsage =
    "--data DIR [flags]\n\n"
    "The front of a Gorgeous cluster: it keeps the catalog, runs jobs and routes searches.";

Result<std::function<Status()>> Prepare() {
  coordinator::ServerOptions options{.data_folder = FLAGS_data,
                                     .threads = FLAGS_threads,
                                     .max_searches = FLAGS_max_searches,
                                     .max_point_calls = FLAGS_max_point_calls};
  const auto replace_after = ParseDuration(FLAGS_replace_after, std::chrono::days(365));
  RETURN_IF_ERROR(replace_after.status().In("--replace-after"));
  options.replace_after = *replace_after;
  ASSIGN_OR_RETURN(options.front, FrontOptionsFromFlags(FLAGS_data, FLAGS_port, FLAGS_threads));
  if (options.front.keyring.Has(Role::kPeer) && !options.front.keyring.Has(Role::kAdmin)) {
    return Status(Code::kInvalidArgument,
                  "with a cluster secret the coordinator needs --admin-key-file too");
  }
  if (FLAGS_max_searches == 0)
    return Status(Code::kInvalidArgument, "--max-searches must be at least 1");
  if (FLAGS_max_point_calls == 0) {
    return Status(Code::kInvalidArgument, "--max-point-calls must be at least 1");
  }
  return {[options] {
    const auto server = coordinator::Server::Start(options);
    if (server.ok()) AwaitStopSignal();
    return server.status();
  }};
}

}  // namespace
}  // namespace gorgeous

int main(int argc, char** argv) {
  return gorgeous::ServerMain(
      argc, argv, {"gorgeous-coordinator", gorgeous::kUsage, __FILE__, gorgeous::Prepare});
}
