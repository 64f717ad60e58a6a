#pragma once

#include <string>
#include <string_view>

#include "common/base/status.h"
#include "coordinator/election/etcd_messages.h"

// Requests and replies as etcd's JSON gateway has them.
namespace gorgeous::etcd {

struct Request {
  std::string_view path;
  std::string json;
};

Request Read(const Range& range);
Request Commit(const Transaction& transaction);
Request GrantLease(std::int64_t ttl_seconds);
Request RenewLease(std::int64_t lease);
// Fails with kNotFound if it has gone already.
Request RevokeLease(std::int64_t lease);

// An error is kUnavailable if it is this member's alone, or may pass. Any other is etcd's verdict.
Result<Reply> ParseReply(unsigned http_status, std::string_view body);

}  // namespace gorgeous::etcd
