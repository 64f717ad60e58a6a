#pragma once

#include <functional>
#include <memory>
#include <string>
#include <typeindex>
#include <unordered_map>
#include <vector>

#include "common/base/mutex.h"
#include "common/rpc/frame_client.h"
#include "coordinator/membership/active_link.h"

namespace gorgeous::coordinator {

// What the names of forwarded methods start with. thrift/standby.thrift explains both.
inline constexpr std::string_view kForwarded = "forwarded.";
inline constexpr std::string_view kForwardedFromHttp = "forwarded.http.";

// Reaches the active coordinator over Thrift. Each call has a connection to itself, which closes if
// the caller leaves, so the active one sees a client's departure as it would without the standby.
// For the same reason the connection of an import or a backup stays open for as long as its
// client's.
class Forwarder final : public ActiveLink {
 public:
  // `refusal` becomes Refusal. Close must be called, and `loops` stopped after that, before it is
  // destroyed.
  Forwarder(rpc::EventLoops& loops, rpc::ConnectOptions options, std::function<Status()> refusal);
  ~Forwarder() override;

  struct Method {
    std::string name;  // On the wire.
    // Set for a call that keeps a job alive: its name if it has come by HTTP.
    std::string name_from_http;
  };
  // Call it for each type of request before the first Send.
  void AddMethod(std::type_index request, Method method) { methods_[request] = std::move(method); }

  // "" for none. The calls that are under way to another address then fail.
  void SetActive(const std::string& address);

  void Send(const rpc::Struct& request, const Origin& origin,
            Callback<std::string_view> done) override;
  Status Refusal() const override { return refusal_(); }

  // Fails the calls under way, and all later ones. Not to be called from an event loop.
  void Close();

 private:
  class Connection;
  struct Call;
  struct Loop;

  std::string active() const;
  // Whether the active one has let a `follow` time out, and has answered none since.
  bool is_silent() const;
  void NotePoll(const std::string& address, bool timed_out);
  void Begin(std::size_t loop, Call call);
  // Closes the connections that are no longer wanted, and repeats while any is left.
  void Sweep(std::size_t loop);

  rpc::EventLoops& event_loops_;
  const rpc::ConnectOptions options_;
  const std::function<Status()> refusal_;
  std::unordered_map<std::type_index, Method> methods_;
  std::vector<Loop> loops_;
  mutable Mutex mutex_;
  std::string active_ GUARDED_BY(mutex_);
  bool is_silent_ GUARDED_BY(mutex_) = false;
};

}  // namespace gorgeous::coordinator
