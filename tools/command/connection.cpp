#include "tools/command/connection.h"

#include "common/base/open_files.h"
#include "common/rpc/address.h"
#include "common/security/keyring.h"
#include "tools/command/flags.h"
#include "tools/command/request_flags.h"

namespace gorgeous::command {
namespace {

Status ConnectAndRun(const std::function<Status(Client&)>& work) {
  ASSIGN_OR_RETURN(const ClientOptions options, ClientOptionsFromFlags());
  auto client = Client::Connect(FLAGS_coordinator, options);
  Status outcome = client.ok() ? work(*client) : client.status();
  std::string_view remedy;
  if (client.status().code() == Code::kUnavailable && CheckCanOpenFile().ok()) {
    remedy = "start one with `gorgeous up`, or name yours with --coordinator";
  } else if (outcome.code() == Code::kUnauthenticated && options.api_key.empty()) {
    remedy = "set GORGEOUS_API_KEY, or use --api-key-file";
  }
  return remedy.empty() ? outcome : Error(outcome.code(), "{}: {}", outcome.message(), remedy);
}

}  // namespace

Result<ClientOptions> ClientOptionsFromFlags() {
  ClientOptions options;
  if (Given("timeout")) {
    // The command has checked it against its own limit, which is no higher.
    ASSIGN_OR_RETURN(const std::int32_t timeout_ms, TimeoutFromFlag(kMaxCheckTimeoutMs));
    options.call_timeout = std::chrono::milliseconds(timeout_ms);
  }
  // Where two flags conflict, such as --api-key-file and GORGEOUS_API_KEY, the command line's wins.
  const bool file_first = Typed("api-key-file");
  const auto keys = LoadKeys(file_first ? "" : FLAGS_api_key, FLAGS_api_key_file);
  RETURN_IF_ERROR(keys.status().In(OriginOf("api-key-file")));
  if (!keys->empty()) options.api_key = keys->front();
  const bool switch_decides =
      Typed("tls") || (Given("tls") && !Typed("tls-ca") && !Typed("tls-name"));
  if (switch_decides ? FLAGS_tls : Given("tls-ca") || Given("tls-name")) {
    ASSIGN_OR_RETURN(options.tls, TlsContext::ForClient(FLAGS_tls_ca, FLAGS_tls_name));
  }
  return options;
}

Result<Action> WithClient(std::function<Status(Client&)> work) {
  RETURN_IF_ERROR(rpc::ParseAddressList(FLAGS_coordinator).status().In(OriginOf("coordinator")));
  return Action([work = std::move(work)] { return ConnectAndRun(work); });
}

}  // namespace gorgeous::command
