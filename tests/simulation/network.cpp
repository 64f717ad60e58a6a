#include "tests/simulation/network.h"

#include <algorithm>

#include "thrift/shard_limits.h"

namespace gorgeous::simulation {
namespace {

constexpr std::size_t kFrameLengthBytes = 4;

// Serves a request that it has its own copy of, and returns the reply's frame.
using BoundRequest = std::function<Result<std::string>(Node&)>;

template <typename Request>
bool TryToBind(const rpc::Struct& request, BoundRequest& serve) {
  if (typeid(request) != typeid(Request)) return false;
  serve = [copy = std::make_shared<Request>(dynamic_cast<const Request&>(request))](
              Node& node) -> Result<std::string> {
    if constexpr (!std::is_same_v<Request, internal::ReadCatalogRequest>) {
      RETURN_IF_ERROR(node.CheckSession(copy->envelope));
    }
    ASSIGN_OR_RETURN(const auto reply, node.Serve(*copy));
    return rpc::EncodeReply({}, reply, kMaxInternalFrameBytes);
  };
  return true;
}

template <typename... Requests>
BoundRequest BindOneOf(const rpc::Struct& request) {
  BoundRequest serve;
  static_cast<void>((TryToBind<Requests>(request, serve) || ...));
  return serve;
}

BoundRequest Bind(const rpc::Struct& request) {
  using namespace internal;
  return BindOneOf<AppendRequest, ReadPointsRequest, StoreCatalogRequest, SearchShardsRequest,
                   CountShardsRequest, ListKeysRequest, ReadLogRequest, CopyReplicaRequest,
                   DeleteReplicasRequest, BeginBuildRequest, StageRowsRequest, StartBuildRequest,
                   GetBuildRequest, TakeRowsRequest, ReadCatalogRequest, CopyAsideRequest>(request);
}

}  // namespace

Machine& Network::MachineAt(const std::string& address) {
  return *std::ranges::find(machines_, address, &Machine::address);
}

void Network::Carry(const Machine& machine, std::function<void()> arrive) {
  if (!machine.cut_off) Carry(std::move(arrive));
}

void Network::Carry(std::function<void()> arrive) {
  Clock::duration delay = scheduler_.Between(50us, scheduler_.OneIn(20) ? 20ms : 1ms);
  if (storms > 0 && scheduler_.OneIn(30)) return;
  if (storms > 0 && scheduler_.OneIn(15))
    delay += scheduler_.Between({}, scheduler_.OneIn(4) ? 12s : 1s);
  scheduler_.After(delay, std::move(arrive));
}

void SimulatedTransport::Send(const Exchange& exchange, Callback<std::string_view> done) {
  if (closed_) return done(Status(Code::kUnavailable, "this server is stopping"));
  const BoundRequest serve = Bind(exchange.request);
  if (!serve) return done(Error(Code::kInternal, "{} is not simulated", exchange.method));
  const std::uint64_t number = ++last_number_;
  open_[number] = {exchange.deadline, exchange.watched_node, exchange.cancellation,
                   std::move(done)};

  Machine& machine = network_.MachineAt(exchange.address);
  const auto answer = [this, number, &machine](Result<std::string> frame) {
    // A connection can also break after the node has done its work.
    if (network_.storms > 0 && network_.scheduler().OneIn(20))
      frame = Status(Code::kUnavailable, "connection reset");
    network_.Carry(machine, [this, number, frame = std::move(frame)] {
      process_.Post(0, [this, number, frame] { End(number, frame); });
    });
  };
  network_.Carry(machine, [this, &machine, serve, answer, method = exchange.method] {
    Node* node = machine.node;
    if (node == nullptr) return answer(Status(Code::kUnavailable, "connection refused"));
    node->process().Post(0, [this, &machine, node, serve, answer, method] {
      const Result<std::string> frame =
          node->alive() ? serve(*node) : Status(Code::kUnavailable, "connection reset");
      network_.scheduler().Trace("    {} {}: {}", machine.address, method,
                                 frame.status().message());
      answer(frame);
    });
  });
}

void SimulatedTransport::End(std::uint64_t number, const Result<std::string>& frame) {
  const auto ended = open_.extract(number);
  if (ended.empty()) return;
  if (!frame.ok()) return ended.mapped().done(frame.status());
  ended.mapped().done(std::string_view(*frame).substr(kFrameLengthBytes));
}

void SimulatedTransport::AbandonUnwanted(const NodeCheck& check) {
  std::map<std::uint64_t, Status> unwanted;
  for (const auto& [number, open] : open_) {
    Status wanted = open.watched_node == 0 ? Status() : check(open.watched_node);
    if (process_.Now() >= open.deadline || open.cancellation.cancelled()) {
      wanted = {Code::kDeadlineExceeded, "no reply before the deadline"};
    }
    if (!wanted.ok()) unwanted[number] = wanted;
  }
  for (const auto& [number, why] : unwanted) End(number, why);
}

void SimulatedTransport::Disconnect() {
  closed_ = true;
  process_.Post(0, [this] { Close(); });
}

void SimulatedTransport::Close() {
  closed_ = true;
  while (!open_.empty())
    End(open_.begin()->first, Status(Code::kUnavailable, "this server is stopping"));
}

}  // namespace gorgeous::simulation
