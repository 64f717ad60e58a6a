#include "coordinator/frontend/front.h"

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/frontend/status_page.h"
#include "coordinator/service/components.h"
#include "coordinator/service/monitor.h"

namespace gorgeous::coordinator {

Front::Front(const ServerOptions& options)
    : loops_(options.threads > 0 ? options.threads : AvailableCores() / 2),
      ports_(loops_, options.ports, "a Gorgeous coordinator", kMaxFrameBytes) {}

Status Front::Listen(Service& service, Forwarder* forwarder, const FindActive& active,
                     const std::function<Status()>& serves) {
  active_ = active;
  AddThriftApi(ports_.service(), service, forwarder);
  AddThriftMembership(ports_.service(), active);
  AddStatusPage(ports_.router(), active);
  ports_.router().Get("/servingz", Role::kAnonymous, [this, serves]() -> Result<http::Response> {
    if (!serving_) return Status(Code::kUnavailable, "the server is starting or stopping");
    RETURN_IF_ERROR(serves());
    return http::Response{.body = "serving\n"};
  });
  rest_.emplace(service, loops_).AddTo(ports_.router());
  ports_.metrics().OnScrape([active, serves](Metrics& metrics) {
    const Result<std::shared_ptr<Components>> parts = active();
    metrics.SetGauge("gorgeous_coordinator_active", "1 on the active coordinator, 0 on a standby.",
                     parts.ok() ? 1 : 0);
    metrics.SetGauge("gorgeous_coordinator_serving", "1 while it answers searches itself.",
                     serves().ok() ? 1 : 0);
    if (parts.ok()) SampleGauges(**parts, metrics);
  });
  return ports_.Listen();
}

void Front::Serve() {
  serving_ = true;
  ports_.Serve([this] {
    const Result<std::shared_ptr<Components>> parts = active_();
    // The error itself names other servers, which anonymous callers must not learn.
    return parts.ok() ? CheckReadiness(**parts) : Status(Code::kStandby, "the server is a standby");
  });
}

void Front::BeginDrain() {
  serving_ = false;
  ports_.BeginDrain();
}

void Front::LogActive(const Components& parts) const {
  LogInfo("coordinating cluster {} on {}, with HTTP on port {}",
          FormatId(parts.catalog->view()->cluster().id), address().ToString(), address().port + 1);
}

void Front::Close() {
  ports_.Close();
  loops_.Stop();
}

}  // namespace gorgeous::coordinator
