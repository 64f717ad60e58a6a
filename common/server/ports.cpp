#include "common/server/ports.h"

#include <ctime>
#include <thread>

#include "common/base/version.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "gen/gorgeous_types.h"

namespace gorgeous {
namespace {

constexpr std::chrono::seconds kDrainTimeout{10};
constexpr int kMaxPortTries = 64;

}  // namespace

ServerPorts::ServerPorts(rpc::EventLoops& loops, PortOptions options, std::string name,
                         std::uint32_t max_frame_bytes)
    : loops_(loops),
      options_(std::move(options)),
      max_frame_bytes_(max_frame_bytes),
      service_(std::move(name), max_frame_bytes, options_.keyring.InitialRole(), metrics_),
      router_(options_.keyring,
              options_.keyring.InitialRole() == Role::kUnchecked && !options_.allow_unauthenticated,
              metrics_) {
  AddAuthenticate();
  AddRoutes();
  metrics_.OnScrape([this](Metrics& metrics) { Sample(metrics); });
  service_.SetGate(options_.admit);
  router_.SetGate(options_.admit);
}

rpc::ConnectOptions ServerPorts::ConnectWith(const std::string& key, const char* what) const {
  rpc::ConnectOptions connect_options{.tls = options_.peer_tls};
  if (key.empty()) return connect_options;
  api::AuthenticateRequest request;
  request.key = key;
  connect_options.greeting =
      *rpc::EncodeCall({.method = "authenticate"}, request, max_frame_bytes_);
  connect_options.check_greeting = [what](std::string_view message) -> Status {
    api::AuthenticateReply reply;
    Status outcome = rpc::DecodeReply(message, reply);
    if (outcome.code() != Code::kUnauthenticated) return outcome;
    // Passed on unchanged, the error would tell a client that its own key was wrong.
    return Error(Code::kFailedPrecondition, "it refuses this server's {}", what);
  };
  return connect_options;
}

void ServerPorts::AddAuthenticate() {
  service_.Add<api::AuthenticateRequest>(
      "authenticate", Role::kAnonymous,
      [this](const api::AuthenticateRequest& request, const rpc::Call& call) {
        const Result<Role> role = options_.keyring.RoleOf(request.key);
        call.SetRole(role.ok() ? *role : Role::kAnonymous);
        if (!role.ok()) return call.Fail(role.status());
        call.Reply(api::AuthenticateReply());
      });
}

void ServerPorts::AddRoutes() {
  router_.Get("/healthz", Role::kAnonymous, [] { return http::Response{.body = "ok\n"}; });
  router_.Get("/readyz", Role::kAnonymous, [this]() -> Result<http::Response> {
    const Stage stage = stage_;
    if (stage == Stage::kStarting) return Status(Code::kUnavailable, "the server is starting");
    if (stage == Stage::kStopping) return Status(Code::kUnavailable, "the server is stopping");
    RETURN_IF_ERROR(readiness_());
    return http::Response{.body = "ready\n"};
  });
  router_.Get("/metrics", Role::kReader, [this] {
    return http::Response{.content_type = "text/plain; version=0.0.4; charset=utf-8",
                          .body = metrics_.Scrape()};
  });
}

void ServerPorts::Sample(Metrics& metrics) const {
  metrics.SetGauge("gorgeous_build_info", "Always 1.", 1, {{"version", std::string(Version())}});
  metrics.SetGauge("process_resident_memory_bytes", "Resident memory.", ResidentBytes());
  metrics.SetGauge("gorgeous_memory_limit_bytes", "The container's or machine's memory.",
                   MachineMemoryBytes());
  metrics.AddCounter("process_cpu_seconds_total", "User and system CPU time.")
      .Add(static_cast<double>(std::clock()) / CLOCKS_PER_SEC);
  thrift_->Sample(metrics);
}

Status ServerPorts::Listen() {
  rpc::ServerLimits limits{.max_frame_bytes = max_frame_bytes_};
  limits.max_buffered_bytes = std::min(limits.max_buffered_bytes, MachineMemoryBytes() / 8);
  rpc::ConnectionLimits http_limits = options_.connections;
  http_limits.max_connections = http::kMaxConnections;
  http_limits.idle_timeout = options_.http_idle_timeout;
  for (int tries = 1;; ++tries) {
    ASSIGN_OR_RETURN(auto first, rpc::Listener::Open(loops_, options_.listen, options_.connections,
                                                     options_.server_tls));
    rpc::Address next = first->address();
    if (++next.port == 0) continue;
    auto second = rpc::Listener::Open(loops_, next, http_limits, options_.server_tls);
    if (second.ok()) {
      thrift_ = std::make_unique<rpc::FrameServer>(loops_, std::move(first), limits);
      thrift_->Start(service_, /*ready=*/false);
      http_ = std::make_unique<http::Server>(loops_, *std::move(second), router_);
      return {};
    }
    if (options_.listen.port != 0 || tries >= kMaxPortTries) {
      return second.status().In("HTTP takes the port after --port");
    }
  }
}

void ServerPorts::Serve(std::function<Status()> readiness) {
  readiness_ = std::move(readiness);
  thrift_->BecomeReady();
  stage_ = Stage::kServing;
}

void ServerPorts::BeginDrain() {
  stage_ = Stage::kStopping;
  router_.BeginDrain();
  if (thrift_) thrift_->BeginDrain();
}

void ServerPorts::AwaitDrained() {
  if (!thrift_) return;
  const Clock::time_point deadline = Clock::now() + kDrainTimeout;
  if (!thrift_->AwaitDrained(kDrainTimeout)) LogWarning("some requests are still under way");
  while (http_->has_requests_in_hand() && Clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void ServerPorts::Close() {
  http_.reset();  // First, since a scrape of /metrics reads the Thrift server.
  thrift_.reset();
}

}  // namespace gorgeous
