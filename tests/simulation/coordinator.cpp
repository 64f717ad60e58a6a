#include "tests/simulation/coordinator.h"

#include "coordinator/catalog/record_codec.h"

namespace gorgeous::simulation {
namespace {

using coordinator::Task;

constexpr auto kEtcdLeaseTime = 4s;
constexpr auto kRoundInterval = 250ms;

coordinator::CatalogVersion VersionIn(const CatalogFolder& folder) {
  const auto record = folder.records.find(RecordKey(coordinator::RecordKind::kCluster));
  if (record == folder.records.end()) return {};
  const coordinator::ClusterRecord cluster = *coordinator::DecodeCluster(record->second);
  return {cluster.term, cluster.revision};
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

  Info info() const override {
    Info info{.read_at = owner_.process_.Now(), .identity = identity_};
    for (const auto& [id, end] : owner_.control_.leases) {
      if (id != owner_.lease_id_ && owner_.scheduler_.now() < end) info.standby_leases.insert(id);
    }
    return info;
  }

 private:
  Coordinator& owner_;
  CatalogFolder& folder_;
  const std::int64_t identity_;
};

Coordinator::Coordinator(Network& network, CatalogFolder& folder, Control& control,
                         coordinator::ServiceOptions options)
    : scheduler_(network.scheduler()),
      folder_(folder),
      control_(control),
      options_(std::move(options)),
      process_(scheduler_, scheduler_.OneIn(4) ? scheduler_.Between(-1h, 1h) : Clock::duration()),
      transport_(network, process_),
      standby_transport_(network, process_),
      link_(network, process_) {}

void Coordinator::TakeOver() {
  auto catalog = coordinator::OpenCatalog(std::make_unique<Store>(*this, folder_), process_);
  if (!catalog.ok()) {
    scheduler_.Fail("the coordinator cannot start: " + catalog.status().message());
    return Kill();
  }
  parts_ = std::make_unique<coordinator::Components>(*std::move(catalog), options_, process_,
                                                     transport_, metrics_);
  control_.active = this;
  control_.leases.erase(lease_id_);
  link_.SetActive(nullptr);
  parts_->Start();
  roles_.SetTerm(std::make_shared<coordinator::Term>(*parts_, [] { return true; }));
}

void Coordinator::StandBy() {
  standby_.Start();
  AskEtcd();
}

void Coordinator::LoseLease() {
  standby_.follower().Observe({});
  link_.SetActive(nullptr);
  control_.leases.erase(std::exchange(lease_id_, 0));
}

void Coordinator::AskEtcd() {
  if (!alive_ || parts_) return;
  const Clock::time_point sent_at = scheduler_.now();
  if (lease_id_ != 0 && sent_at >= lease_end_) LoseLease();
  if (cut_off_from_etcd) return process_.After(kRoundInterval, 0, [this] { AskEtcd(); });
  if (lease_id_ == 0) lease_id_ = process_.RandomId();
  lease_end_ = control_.leases[lease_id_] = sent_at + kEtcdLeaseTime;
  Coordinator* const active = control_.active;
  const coordinator::Sighting sighting{lease_id_,
                                       active == nullptr ? "" : fmt::format("c{}", active->number_),
                                       VersionIn(folder_), sent_at.time_since_epoch()};
  const Clock::duration delay = scheduler_.Between({}, scheduler_.OneIn(30) ? 500ms : 2ms);
  process_.After(delay, 0, [this, sighting, active] {
    if (!alive_) return;
    link_.SetActive(parts_ ? nullptr : active);
    standby_.follower().Observe(sighting);
    process_.After(kRoundInterval, 0, [this] { AskEtcd(); });
  });
}

Task<> Coordinator::StopAll() {
  if (parts_) {
    parts_->standbys.Close();
    co_await parts_->jobs.Stop();
    co_await parts_->Stop();
  }
  standby_.Stop();
  link_.SetActive(nullptr);
}

// A coroutine cannot be destroyed halfway, so a crash is an orderly stop that nobody else can see.
void Coordinator::Kill() {
  if (!std::exchange(alive_, false)) return;
  scheduler_.Trace("a coordinator dies");
  transport_.Disconnect();
  standby_transport_.Disconnect();
  link_.cut_off = true;
  process_.Thaw();
  while (!calls_.empty())
    Break(calls_.begin()->first, {Code::kUnavailable, "the coordinator has died"});
  if (!std::exchange(stopping_, true)) process_.Spawn(StopAll());
}

Task<> Coordinator::Stop() {
  if (std::exchange(stopping_, true)) co_return;
  co_await StopAll();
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
