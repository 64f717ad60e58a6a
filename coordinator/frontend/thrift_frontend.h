#pragma once

#include <functional>
#include <memory>

#include "common/base/status.h"

namespace gorgeous::rpc {
class Service;
}

// The coordinator's Thrift methods. What the second argument refers to must outlive `methods`.
namespace gorgeous::coordinator {

class Forwarder;
class Service;
struct Components;

// The active coordinator's components, or else the error that says why this one is not active.
using FindActive = std::function<Result<std::shared_ptr<Components>>()>;

// The service `Gorgeous` of thrift/gorgeous.thrift, which clients call. A coordinator on etcd has a
// `forwarder`, which is taught the methods, and also serves those of thrift/standby.thrift.
void AddThriftApi(rpc::Service& methods, Service& service, Forwarder* forwarder = nullptr);

// The service `Membership` of thrift/shard.thrift, which nodes call.
void AddThriftMembership(rpc::Service& methods, const FindActive& active);

}  // namespace gorgeous::coordinator
