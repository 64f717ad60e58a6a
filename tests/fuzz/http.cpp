// A connection's bytes on the HTTP port: requests, their keys and routes, and a search's JSON.

#include <nlohmann/json.hpp>

#include "common/http/request_reader.h"
#include "coordinator/frontend/search_route.h"
#include "tests/fuzz/target.h"

namespace gorgeous::fuzz {
namespace {

constexpr std::string_view kReadKey = "the-key-of-a-reader";

Result<http::Response> AnswerSearch(const http::Request& request) {
  ASSIGN_OR_RETURN(const coordinator::JsonSearch search, coordinator::ParseJsonSearch(request));
  const api::Vectors& queries = search.request.queries;
  const std::size_t row_bytes = queries.dimension * sizeof(float);
  const std::size_t rows =
      search.is_batch ? nlohmann::json::parse(request.body).at("vectors").size() : 1;
  Require(queries.data.size() == rows * row_bytes, "every query is whole");
  return http::Response();
}

class Site {
 public:
  explicit Site(bool with_keys) : router_(keyring_, /*local_only=*/!with_keys, metrics_) {
    if (with_keys) RequireOk(keyring_.Add(kReadKey, Role::kReader));
    router_.Get("/healthz", Role::kAnonymous, [] { return http::Response(); });
    router_.Get("/metrics", Role::kReader, [] { return http::Response(); });
    router_.Add("POST", "/v1/collections/NAME/search", Role::kReader,
                [](const http::Request& request, const http::Reply& reply) {
                  Require(request.name.find('/') == std::string::npos, "a name is one segment");
                  reply(AnswerSearch(request));
                });
  }

  // As a connection does it. Stops at the first refusal.
  Status Serve(std::string_view input, std::size_t piece_bytes) const {
    using Progress = http::RequestReader::Progress;
    http::RequestReader reader;
    std::function<void(std::string, http::Reply)> handle;
    while (true) {
      const std::size_t expected_bytes = reader.ExpectedBodyBytes();
      ASSIGN_OR_RETURN(const Progress progress, reader.Advance());
      if (progress == Progress::kHeadIsIn) {
        ASSIGN_OR_RETURN(handle, router_.Admit(reader.head()));
      } else if (progress == Progress::kWhole) {
        std::string body = reader.TakeBody();
        Require(body.size() <= expected_bytes, "a body is no larger than announced");
        Status outcome(Code::kInternal, "no reply");
        handle(std::move(body), [&](const auto& response) { outcome = response.status(); });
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

// The first byte is the size of the pieces in which the rest arrives, or 0 for a search's body.
bool RunHttp(std::string_view input) {
  static const Site open_site(false);
  static const Site site_with_keys(true);
  const std::size_t piece_bytes = TakeByte(input);
  const Status outcome =
      piece_bytes == 0
          ? AnswerSearch({"books", std::string(input)}).status()
          : (piece_bytes % 2 == 0 ? open_site : site_with_keys).Serve(input, piece_bytes);
  if (Accepted(outcome)) return true;
  const http::Response response = http::ErrorResponse(outcome);
  Require(response.status >= 400 && response.status != 500 && nlohmann::json::accept(response.body),
          "a refusal is JSON, and does not blame the server");
  return false;
}

std::vector<std::string> HttpSeeds() {
  const std::string post = "POST /v1/collections/books/search?x=1 HTTP/1.1\r\n";
  std::vector<std::string> seeds = {
      "\x03GET /healthz HTTP/1.0\r\n\r\n",
      "\x40HEAD /metrics HTTP/1.1\r\nHost: [::1]:9471\r\n\r\nGET /metrics HTTP/1.1\r\n\r\n",
      "\x7fGET /metrics HTTP/1.1\r\nAuthorization: Basic dTp0aGUta2V5LW9mLWEtcmVhZGVy\r\n\r\n",
      "\x08" + post +
          "Host: 127.0.0.1\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n"
          "8;x=y\r\n{\"like\":\r\n2\r\n7}\r\n0\r\nTrailer: 1\r\n\r\n"};
  for (
      const std::string_view body : {
          R"({"vector": [1, -2.5e3], "k": 2, "offset": 1, "recall": 0.9, "max_distance": 4})",
          R"({"vectors": [[1, 2], [3, 4]], "queue_size": 9, "exact": false, "timeout_ms": 5})",
          R"({"like": "\u00e9", "filter": "a in $b", "parameters": {"b": [1, "x"]}})",
          R"({"like": -7, "with_payloads": true, "allow_partial": true, "estimate_distances": true})",
      }) {
    seeds.push_back('\0' + std::string(body));
    seeds.push_back(fmt::format("\x21{}Authorization: Bearer {}\r\nContent-Length: {}\r\n\r\n{}",
                                post, kReadKey, body.size(), body));
  }
  return seeds;
}

}  // namespace

const Target targets::http = {RunHttp, HttpSeeds};

}  // namespace gorgeous::fuzz
