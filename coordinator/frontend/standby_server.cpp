#include "coordinator/frontend/standby_server.h"

#include "common/server/ports.h"
#include "coordinator/frontend/rest/rest_api.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// The page at / on a standby. It reloads itself, and so turns into the status page when this
// coordinator takes over.
http::Response StandbyPage(std::string_view news) {
  std::string escaped;
  for (const char c : news) escaped += c == '<' ? "&lt;" : c == '&' ? "&amp;" : std::string(1, c);
  return {.content_type = "text/html; charset=utf-8",
          .body = fmt::format("<!doctype html>\n<html lang=\"en\">\n"
                              "<meta http-equiv=\"refresh\" content=\"2\">\n"
                              "<link rel=\"icon\" href=\"data:,\">\n"
                              "<title>Gorgeous: standby</title>\n<h1>Gorgeous</h1>\n<p>{}</p>\n",
                              escaped)};
}

class Standby final : public Server {
 public:
  explicit Standby(const PortOptions& options)
      : ports_(loops_, options, "a Gorgeous coordinator", kMaxFrameBytes) {
    const std::function<Status()>& refusal = options.admit;
    http::Router& router = ports_.router();
    router.Get("/", Role::kReader, [refusal] { return StandbyPage(refusal().message()); });
    router.Get("/v1/overview", Role::kReader, refusal);
    AddRefusedRestRoutes(router, refusal);
  }

  // Nothing is ever in hand for long, and a client that is slow to read must not delay a takeover.
  ~Standby() override {
    ports_.BeginDrain();
    ports_.Close();
    loops_.Stop();
  }

  Status Start() {
    RETURN_IF_ERROR(ports_.Listen());
    ports_.Serve([] { return Status(); });
    return {};
  }

  const rpc::Address& address() const override { return ports_.address(); }

 private:
  rpc::EventLoops loops_{1};
  ServerPorts ports_;
};

}  // namespace

Result<std::unique_ptr<Server>> StartStandby(const PortOptions& options) {
  auto standby = std::make_unique<Standby>(options);
  RETURN_IF_ERROR(standby->Start());
  return std::unique_ptr<Server>(std::move(standby));
}

}  // namespace gorgeous::coordinator
