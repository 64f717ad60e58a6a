#include "tests/simulation/link.h"

#include "gen/standby_types.h"
#include "tests/simulation/coordinator.h"
#include "thrift/shard_limits.h"

namespace gorgeous::simulation {
namespace {

template <typename Request, typename Reply>
std::pair<Request, Reply> TypesOf(coordinator::ServiceMethod<Request, Reply> method);

}  // namespace

// The active coordinator sees its connection close once the standby or the client has left.
struct SimulatedLink::Exchange : Cancellation::Source {
  bool cancelled() const override { return !done || client.cancelled(); }

  std::uint64_t number = 0;
  Cancellation client;
  Callback<std::string_view> done;
};

void SimulatedLink::SetActive(Coordinator* active) {
  if (std::exchange(active_, active) == active) return;
  for (const auto& [number, exchange] : open_) {
    process_.Post(0, [this, ended = number] {
      End(ended, Status(Code::kUnavailable, "it is no longer the active one"));
    });
  }
}

template <typename Method>
bool SimulatedLink::TrySend(Method method, const rpc::Struct& request,
                            const std::shared_ptr<Exchange>& exchange) {
  using Request = typename decltype(TypesOf(method))::first_type;
  using Reply = typename decltype(TypesOf(method))::second_type;
  if (typeid(request) != typeid(Request)) return false;
  const Callback<Reply> answer = [this, number = exchange->number](const Result<Reply>& reply) {
    if (cut_off) return;
    network_.Carry([this, number,
                    frame = reply.ok() ? rpc::EncodeReply({}, *reply, kMaxInternalFrameBytes)
                                       : Result<std::string>(reply.status())] {
      process_.Post(0, [this, number, frame] { End(number, frame); });
    });
  };
  if (cut_off) return true;
  network_.Carry([server = active_, method, copy = dynamic_cast<const Request&>(request), exchange,
                  answer] { server->Call(method, copy, 20s, answer, Cancellation(exchange)); });
  return true;
}

void SimulatedLink::Send(const rpc::Struct& request, const Origin& origin,
                         Callback<std::string_view> done) {
  using coordinator::Service;
  if (active_ == nullptr) return done(Refusal());
  const auto exchange = std::make_shared<Exchange>();
  exchange->number = network_.scheduler().NextMoment();
  exchange->client = origin.cancellation;
  exchange->done = std::move(done);
  open_[exchange->number] = exchange;
  const Clock::duration patience =
      std::min(origin.deadline, process_.Now() + Clock::duration(20s)) - process_.Now();
  process_.After(patience, 0, [this, number = exchange->number] {
    End(number, Status(Code::kDeadlineExceeded, "no reply before the deadline"));
  });
  const auto send_one_of = [&](auto... methods) {
    return (TrySend(methods, request, exchange) || ...);
  };
  if (!send_one_of(&Service::Follow, &Service::Search, &Service::GetPoints, &Service::CountPoints,
                   &Service::ScrollPoints, &Service::UpsertPoints, &Service::DeletePoints)) {
    End(exchange->number, Status(Code::kInternal, "the call is not simulated"));
  }
}

void SimulatedLink::End(std::uint64_t number, const Result<std::string>& frame) {
  const auto ended = open_.extract(number);
  if (ended.empty()) return;
  const Callback<std::string_view> done = std::exchange(ended.mapped()->done, nullptr);
  if (!frame.ok()) return done(frame.status());
  done(std::string_view(*frame).substr(sizeof(std::uint32_t)));
}

}  // namespace gorgeous::simulation
