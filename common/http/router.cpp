#include "common/http/router.h"

#include <openssl/evp.h>
#include <strings.h>

#include <algorithm>

#include "common/base/parallel.h"
#include "common/base/strings.h"
#include "common/rpc/address.h"
#include "common/rpc/event_loop.h"
#include "common/rpc/quote.h"

namespace gorgeous::http {
namespace {

constexpr std::string_view kName = "NAME";

// Returns what stands for NAME in `path`, or "" if the pattern has none.
std::optional<std::string_view> Match(std::string_view pattern, std::string_view path) {
  const std::size_t at = pattern.find(kName);
  if (at == std::string_view::npos)
    return pattern == path ? std::optional<std::string_view>("") : std::nullopt;
  if (!path.starts_with(pattern.substr(0, at))) return {};
  const std::string_view name = path.substr(at, path.find('/', at) - at);
  if (path.substr(at + name.size()) != pattern.substr(at + kName.size())) return {};
  return name;
}

// "" if it is not Base64.
std::string DecodeBase64(std::string_view text) {
  std::string bytes(text.size(), '\0');
  const int length = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                     reinterpret_cast<const unsigned char*>(text.data()),
                                     static_cast<int>(text.size()));
  bytes.resize(std::max(length, 0));
  bytes.erase(bytes.find_last_not_of('\0') + 1);  // The padding.
  return bytes;
}

// A bearer token, or the password of any user.
std::string KeyIn(std::string_view authorization) {
  const std::string scheme(authorization.substr(0, authorization.find(' ')));
  const std::string_view value = Trim(authorization.substr(scheme.size()));
  if (strcasecmp(scheme.c_str(), "Bearer") == 0) return std::string(value);
  if (strcasecmp(scheme.c_str(), "Basic") != 0) return "";
  const std::string user_and_password = DecodeBase64(value);
  return user_and_password.substr(user_and_password.find(':') + 1);
}

}  // namespace

void Router::Add(std::string method, std::string path, Role needed, Handler handler) {
  RequestMeter meter(metrics_, method + ' ' + path);
  routes_.push_back(
      {std::move(method), std::move(path), needed, std::move(handler), std::move(meter)});
}

void Router::Get(std::string path, Role needed, std::function<Result<Response>()> answer) {
  Add("GET", std::move(path), needed,
      [answer = std::move(answer)](const Request&, const Reply& reply) { reply(answer()); });
}

Status Router::CheckCaller(const RequestHead& head, Role needed) const {
  if (needed == Role::kAnonymous) return {};
  if (head.lacks_tls) return {Code::kFailedPrecondition, "this port takes only TLS: use https://"};
  if (local_only_ && !head.host.empty()) {
    const Result<rpc::Address> host = rpc::ParseAddress(head.host, 80);
    if (!host.ok() || !host->is_loopback()) {
      return {Code::kPermissionDenied,
              "a server without keys answers only to localhost: give it keys, or "
              "--allow-unauthenticated"};
    }
  }
  if (head.authorization.empty()) {
    const Status allowed = Authorize(keyring_.InitialRole(), needed);
    if (allowed.ok()) return {};
    return Error(allowed.code(), "{}: send \"Authorization: Bearer KEY\"", allowed.message());
  }
  ASSIGN_OR_RETURN(const Role role, keyring_.RoleOf(KeyIn(head.authorization)));
  return Authorize(role, needed);
}

Result<std::function<void(std::string, Reply)>> Router::Admit(const RequestHead& head) const {
  const Clock::time_point start = Clock::now();
  const std::string_view path = head.target.substr(0, head.target.find('?'));
  const std::string_view method = head.method == "HEAD" ? "GET" : head.method;
  for (const Route& route : routes_) {
    const std::optional<std::string_view> name = Match(route.path, path);
    if (!name || method != route.method) continue;
    if (const Status refusal = CheckCaller(head, route.needed); !refusal.ok()) {
      route.meter.Record(start, refusal.code());
      return refusal;
    }
    if (draining_ && method != "GET") return Status(Code::kUnavailable, "the server is stopping");
    return {[this, &route, start, name = std::string(*name)](std::string body, Reply reply) {
      const Reply metered = [&route, start, reply = std::move(reply)](Result<Response> response) {
        route.meter.Record(start, response.status().code());
        reply(std::move(response));
      };
      const Status ran = CatchExceptions([&] {
        if (gate_ && route.method != "GET") RETURN_IF_ERROR(gate_());
        route.handler({name, std::move(body)}, metered);
        return Status();
      });
      if (!ran.ok()) metered(ran);
    }};
  }
  RETURN_IF_ERROR(CheckCaller(head, Role::kReader));
  std::string known;
  for (const Route& route : routes_) {
    known += fmt::format("{}{} {}", known.empty() ? "" : ", ", route.method, route.path);
  }
  return Error(Code::kNotFound, "there is no route {}: use {}",
               rpc::Quote(fmt::format("{} {}", head.method, path)), known);
}

}  // namespace gorgeous::http
