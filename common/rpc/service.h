#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <unordered_map>

#include "common/rpc/codec.h"
#include "common/rpc/frame_server.h"

namespace gorgeous::rpc {

// One Thrift request that awaits its reply. Copies stand for the same request, and any thread may
// answer. Only the first answer is sent. If the last copy is destroyed without one, the client gets
// an error.
class Call {
 public:
  Call(std::shared_ptr<Responder> responder, Header header, std::uint32_t max_frame_bytes,
       const RequestMeter& meter);

  // A reply past the frame limit reaches the client as an error that says so.
  void Reply(const Struct& reply) const;
  void Fail(const Status& error) const;

  template <typename T>
  void Finish(const Result<T>& outcome) const {
    if (outcome.ok()) return Reply(*outcome);
    Fail(outcome.status());
  }

  Protocol protocol() const;
  std::uint64_t connection_id() const;
  // Reports whether the client has closed its side. It may be kept long after the answer, and does
  // not hold the connection open.
  Cancellation cancellation() const;
  // The role that the caller's key gives it.
  Role role() const;
  // Sets the role for the connection's later calls. Call it before answering.
  void SetRole(Role role) const;
  // Exempts the connection from the idle timeout for this long. Call it before answering.
  void KeepConnectionFor(Clock::duration time) const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// The table of a server's Thrift methods. It checks each caller's role, decodes the request and
// calls the method's handler. Add all methods before the server starts.
class Service final : public FrameHandler {
 public:
  // `name` tells a client that calls an unknown method what it has reached.
  Service(std::string name, std::uint32_t max_frame_bytes, Role initial_role, Metrics& metrics)
      : name_(std::move(name)),
        max_frame_bytes_(max_frame_bytes),
        initial_role_(initial_role),
        metrics_(metrics) {}

  // Adds a method. Callers with the rights of `needed` reach handler(Request&&, const Call&), which
  // runs on an event loop and so must not block.
  template <typename Request, typename Handler>
  void Add(const std::string& method, Role needed, Handler handler,
           std::uint32_t max_list_elements = kDefaultMaxListElements) {
    const auto run = [handler, max_list_elements](std::string_view message, const Call& call) {
      Request request;
      const Status decoded = DecodeRequest(message, max_list_elements, request);
      if (!decoded.ok()) return call.Fail(decoded);
      handler(std::move(request), call);
    };
    methods_.emplace(method, Method{needed, {metrics_, method}, run});
  }

  void OnDisconnect(std::function<void(std::uint64_t connection_id)> listener) {
    on_disconnect_ = std::move(listener);
  }

  // Sets a check that runs before each call. While it fails, its error answers every call, even of
  // an unknown method, except those of methods that are open to anonymous callers.
  void SetGate(std::function<Status()> gate) { gate_ = std::move(gate); }

  Role InitialRole() const override { return initial_role_; }
  void Handle(std::string_view message, std::shared_ptr<Responder> responder) override;
  std::string Refusal(std::string_view head, const Status& why) const override;
  void Disconnected(std::uint64_t connection_id) override;

 private:
  struct Method {
    Role needed;
    RequestMeter meter;
    std::function<void(std::string_view, const Call&)> run;
  };

  Status PassGate() const { return gate_ ? gate_() : Status(); }

  const std::string name_;
  const std::uint32_t max_frame_bytes_;
  const Role initial_role_;
  Metrics& metrics_;
  std::unordered_map<std::string, Method> methods_;
  std::function<void(std::uint64_t)> on_disconnect_;
  std::function<Status()> gate_;
};

}  // namespace gorgeous::rpc
