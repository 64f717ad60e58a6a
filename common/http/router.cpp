#include "common/http/router.h"

#include <openssl/evp.h>
#include <strings.h>

#include <algorithm>

#include "common/base/parallel.h"
#include "common/base/strings.h"
#include "common/rpc/address.h"
#include "common/rpc/quote.h"

namespace gorgeous::http {
namespace {

constexpr int kMethodNotAllowed = 405;

using Segments = std::vector<std::string>;

// Decodes after it splits, so that "%2F" is part of a segment and does not end it.
Result<Segments> SegmentsOf(std::string_view path) {
  Segments segments;
  for (const std::string_view segment : Split(path, '/')) {
    ASSIGN_OR_RETURN(segments.emplace_back(), PercentDecode(segment));
  }
  return segments;
}

bool IsPlaceholder(std::string_view segment) {
  return !segment.empty() &&
         std::ranges::all_of(segment, [](char c) { return c >= 'A' && c <= 'Z'; });
}

bool Matches(const Segments& pattern, const Segments& path) {
  return std::ranges::equal(pattern, path, [](const std::string& wanted, const std::string& given) {
    return IsPlaceholder(wanted) ? !given.empty() : wanted == given;
  });
}

// Returns "" if `text` is not Base64.
std::string DecodeBase64(std::string_view text) {
  std::string bytes(text.size(), '\0');
  const int length = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                     reinterpret_cast<const unsigned char*>(text.data()),
                                     static_cast<int>(text.size()));
  bytes.resize(std::max(length, 0));
  bytes.erase(bytes.find_last_not_of('\0') + 1);  // The padding.
  return bytes;
}

// The key in an Authorization header: a bearer token, or the password of any user.
std::string KeyIn(std::string_view authorization) {
  const std::string scheme(authorization.substr(0, authorization.find(' ')));
  const std::string_view value = Trim(authorization.substr(scheme.size()));
  if (strcasecmp(scheme.c_str(), "Bearer") == 0) return std::string(value);
  if (strcasecmp(scheme.c_str(), "Basic") != 0) return "";
  const std::string user_and_password = DecodeBase64(value);
  return user_and_password.substr(user_and_password.find(':') + 1);
}

// A browser names the site of the page that makes a request in its Origin header. Any page can
// make it POST to any server, with the password that the user gave that server earlier. Programs
// other than browsers send no Origin.
Status CheckSameOrigin(const RequestHead& head) {
  if (head.origin.empty()) return {};
  const std::size_t scheme_end = head.origin.find("://");
  if (scheme_end != std::string_view::npos && head.origin.substr(scheme_end + 3) == head.host) {
    return {};
  }
  return Error(Code::kPermissionDenied,
               "a web page from another origin, {}, may not change anything here",
               rpc::Quote(head.origin));
}

}  // namespace

void Router::Add(const std::string& method, const std::string& path, Role needed,
                 std::size_t max_body_bytes, Handler handler) {
  routes_.push_back({.method = method,
                     .path = path,
                     .segments = *SegmentsOf(path),
                     .needed = needed,
                     .max_body_bytes = max_body_bytes,
                     .handler = std::move(handler),
                     .meter = RequestMeter(metrics_, method + ' ' + path)});
}

void Router::Get(const std::string& path, Role needed, std::function<Result<Response>()> answer) {
  Add("GET", path, needed, /*max_body_bytes=*/0,
      [answer = std::move(answer)](Request&&, const Reply& reply) { reply(answer()); });
  routes_.back().is_api = false;
}

Result<Role> Router::CheckCaller(const RequestHead& head, Role needed) const {
  if (needed == Role::kAnonymous) return Role::kAnonymous;
  if (head.lacks_tls) {
    return Status(Code::kFailedPrecondition, "this port takes only TLS: use https://");
  }
  if (local_only_ && !head.host.empty()) {
    const Result<rpc::Address> host = rpc::ParseAddress(head.host, 80);
    if (!host.ok() || !host->is_loopback()) {
      return Status(Code::kPermissionDenied,
                    "a server without keys answers only to localhost: give it keys, or "
                    "--allow-unauthenticated");
    }
  }
  if (needed != Role::kReader) RETURN_IF_ERROR(CheckSameOrigin(head));
  if (head.authorization.empty()) {
    const Status allowed = Authorize(keyring_.InitialRole(), needed);
    if (allowed.ok()) return keyring_.InitialRole();
    return Error(allowed.code(), "{}: send \"Authorization: Bearer KEY\"", allowed.message());
  }
  ASSIGN_OR_RETURN(const Role role, keyring_.RoleOf(KeyIn(head.authorization)));
  RETURN_IF_ERROR(Authorize(role, needed));
  return role;
}

std::variant<Router::Admitted, Response> Router::Admit(const RequestHead& head) const {
  const Clock::time_point start = Clock::now();
  const std::string_view path = head.target.substr(0, head.target.find('?'));
  const std::string_view method = head.method == "HEAD" ? "GET" : head.method;
  Result<Segments> segments = SegmentsOf(path);
  if (!segments.ok()) return ErrorResponse(segments.status().In("in the path"));
  const auto route = std::ranges::find_if(routes_, [&](const Route& each) {
    return each.method == method && Matches(each.segments, *segments);
  });
  if (route == routes_.end()) return RefuseUnrouted(head, path, *segments);

  const Result<Role> role = CheckCaller(head, route->needed);
  if (!role.ok()) {
    route->meter.Record(start, role.status().code());
    return ErrorResponse(role.status());
  }
  if (draining_ && route->is_api) {
    return ErrorResponse({Code::kUnavailable, "the server is stopping"});
  }
  Admitted admitted{.route = &*route, .start = start, .request = {.role = *role}};
  for (std::size_t i = 0; i < segments->size(); ++i) {
    if (!IsPlaceholder(route->segments[i])) continue;
    admitted.request.path_values.push_back(std::move((*segments)[i]));
  }
  if (path.size() < head.target.size())
    admitted.request.query = head.target.substr(path.size() + 1);
  return admitted;
}

Response Router::RefuseUnrouted(const RequestHead& head, std::string_view path,
                                const Segments& segments) const {
  // The refusals below describe the server, which only a caller that may read should learn.
  if (const Result<Role> role = CheckCaller(head, Role::kReader); !role.ok()) {
    return ErrorResponse(role.status());
  }
  std::string all_routes;
  std::string routes_of_path;
  std::string methods_of_path;
  const auto append = [](std::string& list, const std::string& item) {
    list += list.empty() ? item : ", " + item;
  };
  for (const Route& route : routes_) {
    append(all_routes, route.method + ' ' + route.path);
    if (!Matches(route.segments, segments)) continue;
    append(routes_of_path, route.method + ' ' + route.path);
    append(methods_of_path, route.method == "GET" ? "GET, HEAD" : route.method);
  }
  const bool path_exists = !routes_of_path.empty();
  Response refusal = ErrorResponse(Error(path_exists ? Code::kInvalidArgument : Code::kNotFound,
                                         "there is no route {}: use {}",
                                         rpc::Quote(fmt::format("{} {}", head.method, path)),
                                         path_exists ? routes_of_path : all_routes));
  if (path_exists) {
    refusal.status = kMethodNotAllowed;
    refusal.allow = std::move(methods_of_path);
  }
  return refusal;
}

void Router::Serve(const Route& route, Request request, Reply::Sink sink) const {
  const Reply reply(std::move(sink));
  const Status started = CatchExceptions([&] {
    if (gate_ && route.is_api) RETURN_IF_ERROR(gate_());
    route.handler(std::move(request), reply);
    return Status();
  });
  if (!started.ok()) reply(started);
}

}  // namespace gorgeous::http
