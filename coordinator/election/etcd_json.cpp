#include "coordinator/election/etcd_json.h"

#include <openssl/evp.h>

#include <nlohmann/json.hpp>

#include "common/base/json_object.h"
#include "common/rpc/quote.h"

namespace gorgeous::etcd {
namespace {

using Json = nlohmann::json;

enum GrpcCode : std::uint8_t {
  kGrpcInvalidArgument = 3,
  kGrpcNotFound = 5,
  kGrpcPermissionDenied = 7,
  kGrpcOutOfRange = 11,
  kGrpcUnauthenticated = 16,
};

std::string ToBase64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  text.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                              reinterpret_cast<const unsigned char*>(bytes.data()),
                              static_cast<int>(bytes.size())));
  return text;
}

JsonObject RangeJson(const Range& range) {
  return JsonObject().Add("key", ToBase64(range.key)).Add("range_end", ToBase64(range.end));
}

// These throw if the field is malformed. The gateway leaves out what is zero or empty, and writes
// 64-bit numbers as text.
std::int64_t NumberIn(const Json& object, const char* field) {
  return std::stoll(object.value(field, "0"));
}

std::string BytesIn(const Json& object, const char* field) {
  if (!object.contains(field)) return "";
  const auto& text = object[field].get_ref<const std::string&>();
  std::string bytes(text.size() / 4 * 3 + 3, '\0');
  const int length = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                     reinterpret_cast<const unsigned char*>(text.data()),
                                     static_cast<int>(text.size()));
  const int padding = text.ends_with("==") ? 2 : static_cast<int>(text.ends_with('='));
  if (length < padding) throw std::invalid_argument("not Base64");
  bytes.resize(length - padding);
  return bytes;
}

Status ErrorIn(const Json& json) {
  // A streamed call nests its error.
  const Json& error = json.contains("error") && json["error"].is_object() ? json["error"] : json;
  const std::string message = error.value("message", error.value("error", "an unnamed error"));
  const auto says = [&](const char* words) { return message.find(words) != std::string::npos; };
  if (says("space exceeded")) {
    return {Code::kDiskFull, "etcd is full: compact and defragment it, then disarm its alarm"};
  }
  if (says("too large") || says("larger than max") || says("too many operations")) {
    return {Code::kLimitExceeded, message};
  }
  switch (error.value("code", error.value("grpc_code", 0))) {
    case kGrpcNotFound:
      return {Code::kNotFound, message};
    case kGrpcInvalidArgument:
    case kGrpcPermissionDenied:
    case kGrpcOutOfRange:
    case kGrpcUnauthenticated:
      return {Code::kFailedPrecondition, message};
    default:
      return {Code::kUnavailable, message};
  }
}

Reply ReplyIn(const Json& json) {
  Reply reply{.revision = NumberIn(json.at("header"), "revision"),
              .succeeded = json.value("succeeded", false),
              .more = json.value("more", false),
              .lease = NumberIn(json, "ID"),
              .ttl_seconds = NumberIn(json, "TTL")};
  if (!json.contains("kvs")) return reply;
  for (const Json& entry : json["kvs"]) {
    reply.entries.push_back({.key = BytesIn(entry, "key"),
                             .value = BytesIn(entry, "value"),
                             .created = NumberIn(entry, "create_revision"),
                             .written = NumberIn(entry, "mod_revision"),
                             .lease = NumberIn(entry, "lease")});
  }
  return reply;
}

}  // namespace

Request Read(const Range& range) {
  return {"/v3/kv/range",
          RangeJson(range).Add("limit", range.limit).Add("revision", range.revision).ToString()};
}

Request Commit(const Transaction& transaction) {
  std::vector<JsonObject> guards;
  for (const Guard& guard : transaction.guards) {
    const bool created = guard.kind == Guard::Kind::kCreated;
    guards.emplace_back()
        .Add("key", ToBase64(guard.key))
        .Add("target", created ? "CREATE" : "MOD")
        .Add(created ? "create_revision" : "mod_revision", guard.revision);
  }
  std::vector<JsonObject> changes;
  for (const Range& range : transaction.erasures) {
    changes.emplace_back().Add("request_delete_range", RangeJson(range));
  }
  for (const Put& put : transaction.puts) {
    changes.emplace_back().Add("request_put", JsonObject()
                                                  .Add("key", ToBase64(put.key))
                                                  .Add("value", ToBase64(put.value))
                                                  .Add("lease", put.lease));
  }
  return {"/v3/kv/txn", JsonObject().Add("compare", guards).Add("success", changes).ToString()};
}

Request GrantLease(std::int64_t ttl_seconds) {
  return {"/v3/lease/grant", JsonObject().Add("TTL", ttl_seconds).ToString()};
}

Request RenewLease(std::int64_t lease) {
  return {"/v3/lease/keepalive", JsonObject().Add("ID", lease).ToString()};
}

Request RevokeLease(std::int64_t lease) {
  return {"/v3/lease/revoke", JsonObject().Add("ID", lease).ToString()};
}

Result<Reply> ParseReply(unsigned http_status, std::string_view body) {
  try {
    const Json json = Json::parse(body);
    if (http_status != 200 || json.contains("error")) return ErrorIn(json);
    return ReplyIn(json.contains("result") ? json["result"] : json);
  } catch (const std::exception&) {
    return Error(Code::kUnavailable,
                 "it answers {} {}: is this etcd's client port, with the gRPC gateway on?",
                 http_status, rpc::Quote(body));
  }
}

}  // namespace gorgeous::etcd
