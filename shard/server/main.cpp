#include <gflags/gflags.h>

#include "common/base/byte_size.h"
#include "common/process/machine.h"
#include "common/process/server_main.h"
#include "shard/server/server.h"
#include "thrift/api_limits.h"

DEFINE_string(data, "", "The node's data folder, created if it is missing");
DEFINE_string(coordinator, "", "HOST:PORT of the coordinator");
DEFINE_string(host, "127.0.0.1", "The address to listen on");
DEFINE_uint32(port, gorgeous::kDefaultShardPort, "The port to listen on; 0 picks a free one");
DEFINE_string(advertise, "", "HOST[:PORT] at which the coordinator reaches this node");
DEFINE_uint32(threads, 0, "Threads that search, and that build; 0 is one for each core");
DEFINE_string(build_memory, "", "The most memory for a build, such as 2GiB; half the RAM if unset");
DEFINE_bool(io_uring, true, "Read through io_uring where the system allows it");

namespace gorgeous {
namespace {

constexpr std::string_view kUsage =
    "Usage: gorgeous-shard --data DIR --coordinator HOST:PORT [flags]\n\n"
    "A node of a Gorgeous cluster: it builds and searches the shards that it is given.";

Result<std::uint64_t> BuildMemoryBytes() {
  if (FLAGS_build_memory.empty()) return MachineMemoryBytes() / 2;
  Result<std::uint64_t> bytes = ParseByteSize(FLAGS_build_memory);
  RETURN_IF_ERROR(bytes.status().In("--build-memory"));
  if (*bytes == 0) return Status(Code::kInvalidArgument, "--build-memory must be above 0");
  return bytes;
}

Status Serve() {
  RETURN_IF_ERROR(CheckServerFlags(FLAGS_data, FLAGS_port, FLAGS_threads));
  const Result<rpc::Address> coordinator =
      rpc::ParseAddress(FLAGS_coordinator, kDefaultCoordinatorPort);
  RETURN_IF_ERROR(coordinator.status().In("--coordinator"));
  ASSIGN_OR_RETURN(const std::uint64_t build_memory_bytes, BuildMemoryBytes());
  const auto server =
      node::Server::Start({.data_folder = FLAGS_data,
                           .listen = {FLAGS_host, static_cast<std::uint16_t>(FLAGS_port)},
                           .coordinator = *coordinator,
                           .advertise = FLAGS_advertise,
                           .threads = FLAGS_threads,
                           .build_memory_bytes = build_memory_bytes,
                           .use_io_uring = FLAGS_io_uring});
  if (server.ok()) AwaitStopSignal();
  return server.status();
}

}  // namespace
}  // namespace gorgeous

int main(int argc, char** argv) {
  return gorgeous::ServerMain(argc, argv, gorgeous::kUsage, __FILE__, gorgeous::Serve);
}
