#include "tests/simulation/coordinator.h"

namespace gorgeous::simulation {
namespace {

using coordinator::Task;

Task<> StopAll(coordinator::Components& parts) {
  co_await parts.jobs.Stop();
  co_await parts.Stop();
}

}  // namespace

class Coordinator::Store final : public coordinator::CatalogStore {
 public:
  Store(Coordinator& owner, CatalogFolder& folder)
      : owner_(owner), folder_(folder), identity_(folder.identity) {}

  Status Load(const db::Visitor& visit) override {
    for (const auto& [key, value] : folder_.records) RETURN_IF_ERROR(visit(key, value));
    return {};
  }

  Status Write(const db::Changes& changes) override {
    Status failure(Code::kUnavailable, "the store has failed");
    if (!owner_.alive_ || owner_.fenced) return failure;
    if (changes.size() > kMaxChanges) owner_.scheduler_.Fail("a write is too large for etcd");
    const bool crashes = owner_.writes_before_crash && (*owner_.writes_before_crash)-- == 0;
    const bool fails = crashes || (owner_.writes_fail && owner_.scheduler_.OneIn(2));
    const bool applies = !fails || owner_.scheduler_.OneIn(2);
    owner_.scheduler_.Trace("    catalog write of {} records; fails: {}, applies: {}",
                            changes.size(), fails, applies);
    if (applies) coordinator::ApplyChanges(changes, folder_.records);
    if (crashes) owner_.Kill();
    return fails ? failure : Status();
  }

  Info info() const override { return {.identity = identity_}; }

 private:
  Coordinator& owner_;
  CatalogFolder& folder_;
  const std::int64_t identity_;
};

Coordinator::Coordinator(Network& network, CatalogFolder& folder,
                         const coordinator::ServiceOptions& options)
    : scheduler_(network.scheduler()),
      process_(scheduler_, scheduler_.OneIn(4) ? scheduler_.Between(-1h, 1h) : Clock::duration()),
      transport_(network, process_) {
  auto catalog = coordinator::OpenCatalog(std::make_unique<Store>(*this, folder), process_);
  if (!catalog.ok()) {
    scheduler_.Fail("the coordinator cannot start: " + catalog.status().message());
    alive_ = false;
    return;
  }
  parts_ = std::make_unique<coordinator::Components>(*std::move(catalog), options, process_,
                                                     transport_, metrics_);
  service_.emplace(*parts_);
  parts_->Start();
}

// A coroutine cannot be destroyed halfway, so a crash is an orderly stop that nobody else can see.
void Coordinator::Kill() {
  if (!std::exchange(alive_, false)) return;
  scheduler_.Trace("a coordinator dies");
  transport_.Disconnect();
  process_.Thaw();
  while (!calls_.empty())
    Break(calls_.begin()->first, {Code::kUnavailable, "the coordinator has died"});
  if (!std::exchange(stopping_, true)) process_.Spawn(StopAll(*parts_));
}

Task<> Coordinator::Stop() {
  if (std::exchange(stopping_, true)) co_return;
  co_await StopAll(*parts_);
  Kill();
}

std::shared_ptr<Coordinator::Connection> Coordinator::Connect(
    Clock::duration patience, const std::function<void(const Status&)>& fail) {
  auto connection = std::make_shared<Connection>();
  const std::uint64_t number = connection->number = scheduler_.NextMoment();
  calls_[number] = [connection, fail](const Status& why) {
    connection->closed = true;
    fail(why);
  };
  if (!takes_calls()) {
    Break(number, {Code::kUnavailable, "connection refused"});
  } else {
    scheduler_.After(patience, [this, number] {
      Break(number, {Code::kDeadlineExceeded, "the client gave up"});
    });
  }
  return connection;
}

void Coordinator::Break(std::uint64_t call_number, const Status& why) {
  const auto call = calls_.extract(call_number);
  if (!call.empty()) call.mapped()(why);
}

}  // namespace gorgeous::simulation
