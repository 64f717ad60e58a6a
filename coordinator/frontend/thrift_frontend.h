#pragma once

namespace gorgeous::rpc {
class Service;
}

// The coordinator's Thrift methods. What the second argument refers to must outlive `methods`.
namespace gorgeous::coordinator {

class Heartbeats;
class Membership;
class Service;

// The service `Gorgeous` of thrift/gorgeous.thrift, which clients call.
void AddThriftApi(rpc::Service& methods, Service& service);

// The service `Membership` of thrift/shard.thrift, which nodes call.
void AddThriftMembership(rpc::Service& methods, Heartbeats& heartbeats, Membership& membership);

}  // namespace gorgeous::coordinator
