#include <gflags/gflags.h>

#include "common/base/byte_size.h"
#include "common/base/duration.h"
#include "common/base/strings.h"
#include "common/process/machine.h"
#include "common/server/server_flags.h"
#include "common/server/server_main.h"
#include "shard/server/server.h"
#include "thrift/api_limits.h"

DEFINE_string(data, "", "The node's data folder, created if it is missing");
DEFINE_bool(share_data, false, "Use the first of DIR/0, DIR/1, ... that no other node holds");
DEFINE_string(coordinator, "", "HOST:PORT of the coordinator, or of several with commas between");
DEFINE_uint32(port, gorgeous::kDefaultShardPort,
              "Thrift's port, with HTTP on the next; 0 picks them");
DEFINE_string(advertise, "", "HOST[:PORT] at which the other servers reach this node");
DEFINE_uint32(threads, 0, "Threads that search, and that build; 0 is one for each core");
DEFINE_string(build_memory, "", "The most memory for a build, such as 2GiB; half the RAM if unset");
DEFINE_string(buffer_size, "4MiB", "The size at which a shard's recent writes become a segment");
DEFINE_string(scrub_interval, "24h", "How often all files are read and verified");
DEFINE_string(scrub_rate, "16MiB", "What that reads in a second; 0 turns it off");
DEFINE_string(accept_lost_writes, "", "ID[,...] of collections to serve without their lost writes");
DEFINE_bool(io_uring, true, "Read through io_uring where the system allows it");

namespace gorgeous {
namespace {

constexpr std::string_view kUsage =
    "--data DIR --coordinator HOST:PORT [flags]\n\n"
    "A node of a Gorgeous cluster: it builds and searches the shards that it is given.";

Result<std::uint64_t> BuildMemoryBytes() {
  if (FLAGS_build_memory.empty()) return MachineMemoryBytes() / 2;
  Result<std::uint64_t> bytes = ParseByteSize(FLAGS_build_memory);
  RETURN_IF_ERROR(bytes.status().In("--build-memory"));
  if (*bytes == 0) return Status(Code::kInvalidArgument, "--build-memory must be above 0");
  return bytes;
}

Result<std::uint64_t> MemtableBytes() {
  Result<std::uint64_t> bytes = ParseByteSize(FLAGS_buffer_size);
  RETURN_IF_ERROR(bytes.status().In("--buffer-size"));
  if (*bytes >= 1 << 10 && *bytes <= 1 << 30) return bytes;
  return Status(Code::kInvalidArgument, "--buffer-size must be from 1KiB to 1GiB");
}

Result<store::ScrubOptions> ScrubFromFlags() {
  const auto interval = ParseDuration(FLAGS_scrub_interval, std::chrono::days(365));
  RETURN_IF_ERROR(interval.status().In("--scrub-interval"));
  const Result<std::uint64_t> rate = ParseByteSize(FLAGS_scrub_rate);
  RETURN_IF_ERROR(rate.status().In("--scrub-rate"));
  return store::ScrubOptions{*interval, *rate};
}

Result<std::function<Status()>> Prepare() {
  node::ServerOptions options{.data_folder = FLAGS_data,
                              .share_data_folder = FLAGS_share_data,
                              .advertise = FLAGS_advertise,
                              .threads = FLAGS_threads,
                              .use_io_uring = FLAGS_io_uring};
  ASSIGN_OR_RETURN(options.ports, PortOptionsFromFlags(FLAGS_data, FLAGS_port, FLAGS_threads));
  const auto coordinators = rpc::ParseAddressList(FLAGS_coordinator, kDefaultCoordinatorPort);
  RETURN_IF_ERROR(coordinators.status().In("--coordinator"));
  options.coordinators = *coordinators;
  ASSIGN_OR_RETURN(options.build_memory_bytes, BuildMemoryBytes());
  ASSIGN_OR_RETURN(options.store.memtable_bytes, MemtableBytes());
  for (const std::string_view id : Split(FLAGS_accept_lost_writes, ',')) {
    options.store.accept_lost_writes.emplace(id);
  }
  ASSIGN_OR_RETURN(options.scrub, ScrubFromFlags());
  return {[options] {
    const auto server = node::Server::Start(options);
    if (server.ok()) AwaitStopSignal();
    return server.status();
  }};
}

}  // namespace
}  // namespace gorgeous

int main(int argc, char** argv) {
  return gorgeous::ServerMain(argc, argv,
                              {"gorgeous-shard", gorgeous::kUsage, __FILE__, gorgeous::Prepare});
}
