// A connection's bytes on the HTTP port: requests, their keys and routes, and every route's JSON.

#include <nlohmann/json.hpp>

#include "common/http/request_reader.h"
#include "common/http/router.h"
#include "coordinator/frontend/rest/routes.h"
#include "tests/fuzz/target.h"

namespace gorgeous::fuzz {
namespace {

constexpr std::string_view kReadKey = "the-key-of-a-reader";
constexpr std::string_view kAdminKey = "the-key-of-an-admin";

Result<http::Response> ParseFor(const coordinator::rest::Route& route,
                                const http::Request& request) {
  RETURN_IF_ERROR(route.new_call()->Parse(request));
  Require(request.body.empty() || nlohmann::json::accept(request.body),
          "a body that is taken is JSON to another parser too");
  return http::Response();
}

void RequireProperRefusal(const http::Response& response) {
  Require(response.status >= 400 && response.status != 500 && nlohmann::json::accept(response.body),
          "a refusal is JSON, and does not blame the server");
}

class Site {
 public:
  explicit Site(bool with_keys) : router_(keyring_, /*local_only=*/!with_keys, metrics_) {
    if (with_keys) {
      RequireOk(keyring_.Add(kReadKey, Role::kReader));
      RequireOk(keyring_.Add(kAdminKey, Role::kAdmin));
    }
    router_.Get("/healthz", Role::kAnonymous, [] { return http::Response(); });
    router_.Get("/metrics", Role::kReader, [] { return http::Response(); });
    for (const coordinator::rest::Route& route : coordinator::rest::Routes()) {
      router_.Add(route.method, route.path, route.needed, route.max_body_bytes,
                  [&route](http::Request&& request, const http::Reply& reply) {
                    RequireOk(Authorize(request.role, route.needed));
                    reply(ParseFor(route, request));
                  });
    }
  }

  // Serves `input` as a connection would, and stops at the first refusal.
  Status Serve(std::string_view input, std::size_t piece_bytes) const {
    using Progress = http::RequestReader::Progress;
    http::RequestReader reader;
    http::Router::Admitted admitted;
    while (true) {
      const std::size_t expected_bytes = reader.ExpectedBodyBytes();
      ASSIGN_OR_RETURN(const Progress progress, reader.Advance());
      if (progress == Progress::kHeadIsIn) {
        auto verdict = router_.Admit(reader.head());
        if (const auto* refusal = std::get_if<http::Response>(&verdict)) {
          RequireProperRefusal(*refusal);
          return {Code::kNotFound, refusal->body};
        }
        admitted = std::get<http::Router::Admitted>(std::move(verdict));
        RETURN_IF_ERROR(reader.AllowBody(admitted.route->max_body_bytes));
      } else if (progress == Progress::kWhole) {
        admitted.request.body = reader.TakeBody();
        Require(admitted.request.body.size() <= expected_bytes,
                "a body is no larger than announced");
        Status outcome(Code::kInternal, "no reply");
        router_.Serve(*admitted.route, std::exchange(admitted.request, {}),
                      [&](const auto& response) { outcome = response.status(); });
        RETURN_IF_ERROR(outcome);
        reader.NextRequest();
      } else if (input.empty()) {
        return reader.has_begun() ? Status(Code::kUnavailable, "the client left") : Status();
      } else {
        reader.Append(input.substr(0, piece_bytes));
        input.remove_prefix(std::min(input.size(), piece_bytes));
      }
    }
  }

 private:
  Keyring keyring_;
  Metrics metrics_;
  http::Router router_;
};

// The first byte is the size of the pieces in which the rest arrives. If it is 0, the second byte
// chooses a route and the rest is its body.
bool RunHttp(std::string_view input) {
  static const Site open_site(false);
  static const Site site_with_keys(true);
  Status outcome;
  if (const std::size_t piece_bytes = TakeByte(input); piece_bytes > 0) {
    outcome = (piece_bytes % 2 == 0 ? open_site : site_with_keys).Serve(input, piece_bytes);
  } else {
    const auto routes = coordinator::rest::Routes();
    const coordinator::rest::Route& route = routes[TakeByte(input) % routes.size()];
    outcome = ParseFor(route, {.path_values = {"7"}, .body = std::string(input)}).status();
  }
  if (Accepted(outcome)) return true;
  RequireProperRefusal(http::ErrorResponse(outcome));
  return false;
}

// Bodies that routes take, by how the route's method and path end. The other routes take {}.
constexpr std::pair<std::string_view, std::string_view> kSeedBodies[] = {
    {"/promote", R"({"shard":0,"node":"a:1","allow_empty":true})"},
    {"search", R"({"vector": [1, -2.5e3], "k": 2, "offset": 1, "recall": 0.9, "max_distance": 4})"},
    {"search",
     R"({"vectors": [[1, 2], [3, 4]], "queue_size": 9, "exact": false, "timeout_ms": 5})"},
    {"search", R"({"like": "\u00e9", "filter": "a in $b", "parameters": {"b": [1, "\u044f x"]}})"},
    {"search", R"({"like": -7, "with_payloads": true, "allow_partial": true, "k": null})"},
    {"search", R"({"queries": [[1e-999]], "estimate_distances": true})"},
    {"PUT /v1/collections/NAME", R"({"dim": 2, "metric": "ip", "type": "int8", "memory": "20%"})"},
    {"PUT /v1/aliases/NAME", R"({"collection": "books"})"},
    {"points", R"({"points": [{"id": 1, "vector": [1], "payload": {"a": [{}]}}]})"},
    {"payloads", R"({"ids": [1, "\ud83d\ude00"], "payloads": [{"a": "}"}, null]})"},
    {"get", R"({"ids": [9223372036854775807], "with_vectors": false})"},
    {"delete", R"({"filter": "a == $a", "params": {"a": 1}})"},
    {"scroll", R"({"after": "a\n", "limit": 5})"},
    {"rebuild", R"({"shard": 0, "memory": {"share": 0.5, "size_bytes": 9}})"},
    {"reshard", R"({"shards": 2, "replicas": 2, "partitioning": "hash"})"},
    {"move", R"({"shard": 0, "from": "a", "to_node": "b"})"},
    {"NAME/check", R"({"shard": 1, "timeout_ms": 5})"},
    {"/import", R"({"create_config": {"ids": "string", "memory": "1GiB"}, "expected_rows": 5})"},
    {"import-batch", R"({"first_row": 0, "vectors": [[1]], "ids": [2], "payloads": [{}]})"},
    {"/backup", R"({"known_parts": ["-5", 6]})"},
    {"read-backup", R"({"part_id": "5", "first_row": 1, "limit": 2, "with_points": false})"},
};

std::vector<std::string> HttpSeeds() {
  const std::string post = "POST /v1/collections/books/search?x=1 HTTP/1.1\r\n";
  std::vector<std::string> seeds = {
      "\x03GET /healthz HTTP/1.0\r\n\r\n",
      "\x40HEAD /metrics HTTP/1.1\r\nHost: [::1]:9471\r\n\r\nGET /metrics HTTP/1.1\r\n\r\n",
      "\x7fGET /metrics HTTP/1.1\r\nAuthorization: Basic dTp0aGUta2V5LW9mLWEtcmVhZGVy\r\n\r\n",
      "\x08" + post +
          "Host: 127.0.0.1\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n"
          "8;x=y\r\n{\"like\":\r\n2\r\n7}\r\n0\r\nTrailer: 1\r\n\r\n"};
  seeds.emplace_back("\x10GET /v1/jobs/%37?wait_ms=%31& HTTP/1.1\r\n\r\n");
  seeds.emplace_back("\x10GET /v1/jobs?collection=a+%c3%a9 HTTP/1.1\r\n\r\n");
  const auto routes = coordinator::rest::Routes();
  for (std::size_t i = 0; i < routes.size(); ++i) {
    const std::string route = fmt::format("{} {}", routes[i].method, routes[i].path);
    std::vector<std::string_view> bodies;
    for (const auto& [ending, body] : kSeedBodies) {
      if (route.ends_with(ending)) bodies.push_back(body);
    }
    if (bodies.empty()) bodies.emplace_back("{}");
    for (const std::string_view body : bodies) {
      seeds.push_back(fmt::format("{}{}{}", '\0', static_cast<char>(i), body));
      if (!route.starts_with('P') || route.find("/ID") != std::string::npos) continue;
      seeds.push_back(fmt::format(
          "\x21{} HTTP/1.1\r\nHost: a\r\nOrigin: http://a\r\nAuthorization: Bearer {}\r\n"
          "Content-Length: {}\r\n\r\n{}",
          route, routes[i].needed == Role::kReader ? kReadKey : kAdminKey, body.size(), body));
    }
  }
  return seeds;
}

}  // namespace

const Target targets::http = {RunHttp, HttpSeeds};

}  // namespace gorgeous::fuzz
