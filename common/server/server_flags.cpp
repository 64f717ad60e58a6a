#include "common/server/server_flags.h"

#include <gflags/gflags.h>

#include "common/base/duration.h"
#include "common/flags/flag_sources.h"

DEFINE_string(host, "127.0.0.1", "The address to listen on");
DEFINE_string(admin_key, "", "An API key that allows everything");
DEFINE_string(admin_key_file, "", "A file of such keys, one a line");
DEFINE_string(read_key, "", "An API key that allows searching, looking and /metrics");
DEFINE_string(read_key_file, "", "A file of such keys, one a line");
DEFINE_string(cluster_secret, "", "The key by which the cluster's servers know each other");
DEFINE_string(cluster_secret_file, "", "A file of such keys: all are accepted, the first is shown");
DEFINE_bool(allow_unauthenticated, false, "Listen beyond loopback even without keys");
DEFINE_string(tls_cert, "", "This server's certificate chain, as PEM; turns TLS on for every link");
DEFINE_string(tls_key, "", "The certificate's private key, as PEM");
DEFINE_string(tls_ca, "",
              "The authorities that sign other servers' certificates; else the system's");
DEFINE_string(tls_name, "", "The name in other servers' certificates; else each one's host");
DEFINE_uint32(max_connections, 8192, "The most Thrift connections");
DEFINE_string(idle_timeout, "15m", "When an unused Thrift connection is closed; at least 1m");
DEFINE_string(client_timeout, "30s",
              "A client's time to show a key, send a request or take a reply");

namespace gorgeous {
namespace {

constexpr std::uint32_t kMaxPort = 65534;  // The port after it is for HTTP.
constexpr std::uint32_t kMaxThreads = 1024;
constexpr std::uint32_t kMaxConnections = 1 << 20;
constexpr std::chrono::hours kMaxTimeout{24};

Status CheckAtMost(const std::string& flag, std::uint32_t value, std::uint32_t most) {
  if (value <= most) return {};
  return Error(Code::kInvalidArgument, "{} is {}, but the limit is {}", OriginOf(flag), value,
               most);
}

Status ReadConnectionLimits(rpc::ConnectionLimits& limits) {
  RETURN_IF_ERROR(CheckAtMost("max-connections", FLAGS_max_connections, kMaxConnections));
  const auto idle = ParseDuration(FLAGS_idle_timeout, kMaxTimeout);
  RETURN_IF_ERROR(idle.status().In(OriginOf("idle-timeout")));
  const auto client = ParseDuration(FLAGS_client_timeout, kMaxTimeout);
  RETURN_IF_ERROR(client.status().In(OriginOf("client-timeout")));
  if (FLAGS_max_connections == 0 || *idle < std::chrono::minutes(1)) {
    return {Code::kInvalidArgument, "--max-connections must be at least 1, and --idle-timeout 1m"};
  }
  limits = {
      .max_connections = FLAGS_max_connections, .idle_timeout = *idle, .client_timeout = *client};
  return {};
}

// Returns the first key, or "".
Result<std::string> AddKeys(const std::string& flag, const std::string& key,
                            const std::string& file, Role role, Keyring& keyring) {
  const std::string origin = OriginOf(key.empty() ? flag + "-file" : flag);
  if (!key.empty() && !file.empty()) {
    return Error(Code::kInvalidArgument, "give only one of {} and {}", origin,
                 OriginOf(flag + "-file"));
  }
  const Result<std::vector<std::string>> keys = LoadKeys(key, file);
  RETURN_IF_ERROR(keys.status().In(origin));
  for (const std::string& each : *keys) RETURN_IF_ERROR(keyring.Add(each, role).In(origin));
  return keys->empty() ? "" : keys->front();
}

Status ReadKeys(PortOptions& options) {
  Keyring& keyring = options.keyring;
  ASSIGN_OR_RETURN(options.admin_key, AddKeys("admin-key", FLAGS_admin_key, FLAGS_admin_key_file,
                                              Role::kAdmin, keyring));
  RETURN_IF_ERROR(
      AddKeys("read-key", FLAGS_read_key, FLAGS_read_key_file, Role::kReader, keyring).status());
  ASSIGN_OR_RETURN(options.cluster_secret,
                   AddKeys("cluster-secret", FLAGS_cluster_secret, FLAGS_cluster_secret_file,
                           Role::kPeer, keyring));
  options.allow_unauthenticated = FLAGS_allow_unauthenticated;
  if (keyring.InitialRole() != Role::kUnchecked && !keyring.Has(Role::kPeer)) {
    return {Code::kInvalidArgument,
            "with API keys the servers need a key of their own: give all the same "
            "--cluster-secret-file"};
  }
  if (keyring.Has(Role::kPeer) || options.listen.is_loopback() || options.allow_unauthenticated)
    return {};
  return Error(Code::kInvalidArgument,
               "refusing to listen on {} without a key: give every server --cluster-secret-file "
               "and the coordinator --admin-key-file, or say --allow-unauthenticated",
               options.listen.host);
}

Status ReadCertificates(PortOptions& options) {
  if (!Given("tls-cert") && !Given("tls-key") && !Given("tls-ca") && !Given("tls-name")) return {};
  if (FLAGS_tls_cert.empty() || FLAGS_tls_key.empty()) {
    return {Code::kInvalidArgument, "TLS needs both --tls-cert and --tls-key"};
  }
  ASSIGN_OR_RETURN(options.server_tls, TlsContext::ForServer(FLAGS_tls_cert, FLAGS_tls_key));
  ASSIGN_OR_RETURN(options.peer_tls, TlsContext::ForClient(FLAGS_tls_ca, FLAGS_tls_name));
  return {};
}

}  // namespace

Result<PortOptions> PortOptionsFromFlags(std::string_view data, std::uint32_t port,
                                         std::uint32_t threads) {
  if (data.empty()) return Status(Code::kInvalidArgument, "--data DIR is required: see --help");
  RETURN_IF_ERROR(CheckAtMost("port", port, kMaxPort));
  RETURN_IF_ERROR(CheckAtMost("threads", threads, kMaxThreads));
  PortOptions options{.listen = {FLAGS_host, static_cast<std::uint16_t>(port)}};
  RETURN_IF_ERROR(ReadConnectionLimits(options.connections));
  // An operator who bounds how long a client may hold a connection means idle ones too.
  if (Given("client-timeout")) options.http_idle_timeout = options.connections.client_timeout;
  RETURN_IF_ERROR(ReadKeys(options));
  RETURN_IF_ERROR(ReadCertificates(options));
  return options;
}

std::string_view ServerFlagsFile() { return __FILE__; }

}  // namespace gorgeous
