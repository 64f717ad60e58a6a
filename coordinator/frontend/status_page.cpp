#include "coordinator/frontend/status_page.h"

#include "common/base/clock.h"
#include "coordinator/service/monitor.h"
#include "thrift/api_json.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::string_view kPageHtml =
#include "pages/status.html.inc"
    ;
constexpr std::string_view kPageStyle =
#include "pages/status.css.inc"
    ;
constexpr std::string_view kPageScript =
#include "pages/status.js.inc"
    ;

void AddFile(http::Router& router, const std::string& path, std::string_view type,
             std::string_view text) {
  router.Get(path, Role::kReader, [type, text] {
    return http::Response{.content_type = type, .body = std::string(text)};
  });
}

// It reloads itself, and so turns into the status page when this coordinator takes over.
std::string StandbyPage(std::string_view news) {
  std::string escaped;
  for (const char c : news) escaped += c == '<' ? "&lt;" : c == '&' ? "&amp;" : std::string(1, c);
  return fmt::format(
      "<!doctype html>\n<html lang=\"en\">\n"
      "<meta http-equiv=\"refresh\" content=\"2\">\n"
      "<link rel=\"icon\" href=\"data:,\">\n"
      "<title>Gorgeous: standby</title>\n<h1>Gorgeous</h1>\n<p>{}</p>\n",
      escaped);
}

JsonObject OverviewJson(const Overview& overview) {
  std::vector<JsonObject> collections;
  for (const api::CollectionInfo& info : overview.collections) collections.push_back(ToJson(info));
  std::vector<JsonObject> jobs;
  for (const api::Job& job : overview.jobs) jobs.push_back(ToJson(job));
  std::vector<JsonObject> latencies;
  for (const LatencyHistogram::Bucket& bucket : overview.latencies) {
    latencies.emplace_back().Add("most_seconds", bucket.most_seconds).Add("count", bucket.count);
  }
  const std::chrono::duration<double> clock = Clock::now().time_since_epoch();
  return JsonObject()
      .Add("status", ToJson(overview.status))
      .Add("collections", collections)
      .Add("jobs", jobs)
      .Add("traffic", JsonObject()
                          .Add("clock_seconds", clock.count())
                          .Add("queries", overview.queries)
                          .Add("pages_read", overview.pages_read)
                          .Add("latencies", latencies));
}

}  // namespace

void AddStatusPage(http::Router& router, const FindActive& active) {
  router.Get("/", Role::kReader, [active] {
    const Status role = active().status();
    return http::Response{.content_type = "text/html; charset=utf-8",
                          .body = role.ok() ? std::string(kPageHtml) : StandbyPage(role.message())};
  });
  AddFile(router, "/status.css", "text/css; charset=utf-8", kPageStyle);
  AddFile(router, "/status.js", "text/javascript; charset=utf-8", kPageScript);
  router.Get("/v1/overview", Role::kReader, [active]() -> Result<http::Response> {
    ASSIGN_OR_RETURN(const std::shared_ptr<Components> parts, active());
    return http::JsonResponse(OverviewJson(TakeOverview(*parts)));
  });
}

}  // namespace gorgeous::coordinator
