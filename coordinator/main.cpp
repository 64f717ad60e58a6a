#include <gflags/gflags.h>

#include "common/base/duration.h"
#include "common/flags/flag_sources.h"
#include "common/server/server_flags.h"
#include "common/server/server_main.h"
#include "coordinator/election/etcd_settings.h"
#include "coordinator/election/move_catalog.h"
#include "coordinator/frontend/server.h"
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
DEFINE_bool(measure_recall, true,
            "Keep a sample of queries in memory, to measure their recall and correct it");
DEFINE_string(etcd, "", "HOST:PORT[,...] of etcd, to share a catalog with other coordinators");
DEFINE_string(etcd_prefix, "/gorgeous", "What this cluster's keys in etcd start with");
DEFINE_string(etcd_ca, "", "The authorities that sign etcd's certificates; turns TLS to it on");
DEFINE_string(etcd_cert, "", "A certificate chain to show to etcd, as PEM");
DEFINE_string(etcd_key, "", "That certificate's private key, as PEM");
DEFINE_string(advertise, "", "HOST[:PORT] that standbys name while this coordinator is active");
DEFINE_bool(move_catalog, false, "Move the data folder's catalog into etcd, and exit");

namespace gorgeous {
namespace {

constexpr std::string_view kUsage =
    "--data DIR [flags]\n\n"
    "The front of a Gorgeous cluster: it keeps the catalog, runs jobs and routes searches.";

Result<coordinator::EtcdOptions> EtcdOptionsFromFlags() {
  if (!FLAGS_etcd.empty()) {
    return coordinator::ReadEtcdSettings({.members = FLAGS_etcd,
                                          .prefix = FLAGS_etcd_prefix,
                                          .ca_file = FLAGS_etcd_ca,
                                          .certificate_file = FLAGS_etcd_cert,
                                          .key_file = FLAGS_etcd_key});
  }
  for (const char* flag : {"etcd-prefix", "etcd-ca", "etcd-cert", "etcd-key", "move-catalog"}) {
    if (Given(flag)) return Error(Code::kInvalidArgument, "{} needs --etcd", OriginOf(flag));
  }
  return coordinator::EtcdOptions();
}

Result<std::function<Status()>> Prepare() {
  coordinator::ServerOptions options{.data_folder = FLAGS_data,
                                     .threads = FLAGS_threads,
                                     .service = {FLAGS_max_searches, FLAGS_max_point_calls},
                                     .advertise = FLAGS_advertise};
  const auto replace_after = ParseDuration(FLAGS_replace_after, std::chrono::days(365));
  RETURN_IF_ERROR(replace_after.status().In("--replace-after"));
  options.service.replace_after = *replace_after;
  options.service.measures_recall = FLAGS_measure_recall;
  ASSIGN_OR_RETURN(options.ports, PortOptionsFromFlags(FLAGS_data, FLAGS_port, FLAGS_threads));
  if (options.ports.keyring.Has(Role::kPeer) && !options.ports.keyring.Has(Role::kAdmin)) {
    return Status(Code::kInvalidArgument,
                  "with a cluster secret the coordinator needs --admin-key-file too");
  }
  if (FLAGS_max_searches == 0)
    return Status(Code::kInvalidArgument, "--max-searches must be at least 1");
  if (FLAGS_max_point_calls == 0) {
    return Status(Code::kInvalidArgument, "--max-point-calls must be at least 1");
  }
  if (!FLAGS_advertise.empty()) {
    const auto advertised = rpc::ParseAddress(FLAGS_advertise, kDefaultCoordinatorPort);
    RETURN_IF_ERROR(advertised.status().In(OriginOf("advertise")));
  }
  ASSIGN_OR_RETURN(options.etcd, EtcdOptionsFromFlags());
  if (FLAGS_move_catalog) {
    return {[options] { return coordinator::MoveCatalog(options.data_folder, options.etcd); }};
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
