#include <gflags/gflags.h>

#include "common/process/server_main.h"
#include "coordinator/server.h"
#include "thrift/api_limits.h"

DEFINE_string(data, "", "The coordinator's data folder, created if it is missing");
DEFINE_string(host, "127.0.0.1", "The address to listen on");
DEFINE_uint32(port, gorgeous::kDefaultCoordinatorPort, "The port to listen on; 0 picks a free one");
DEFINE_uint32(threads, 0, "Threads that serve requests; 0 is one for every two cores");

namespace gorgeous {
namespace {

constexpr std::string_view kUsage =
    "Usage: gorgeous-coordinator --data DIR [flags]\n\n"
    "The front of a Gorgeous cluster: it keeps the catalog, runs jobs and routes searches.";

Status Serve() {
  RETURN_IF_ERROR(CheckServerFlags(FLAGS_data, FLAGS_port, FLAGS_threads));
  const auto server =
      coordinator::Server::Start({.data_folder = FLAGS_data,
                                  .listen = {FLAGS_host, static_cast<std::uint16_t>(FLAGS_port)},
                                  .threads = FLAGS_threads});
  if (server.ok()) AwaitStopSignal();
  return server.status();
}

}  // namespace
}  // namespace gorgeous

int main(int argc, char** argv) {
  return gorgeous::ServerMain(argc, argv, gorgeous::kUsage, __FILE__, gorgeous::Serve);
}
