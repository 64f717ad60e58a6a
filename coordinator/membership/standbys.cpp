#include "coordinator/membership/standbys.h"

#include <algorithm>

#include "common/db/record.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/sighting.h"
#include "coordinator/runtime/future.h"
#include "gen/standby_types.h"

namespace gorgeous::coordinator {
namespace {

// How soon a standby hears of a change in a node's health.
constexpr std::chrono::milliseconds kLongestPoll{150};
constexpr std::size_t kMaxStandbys = 256;

Status NoMoreReports() {
  return {Code::kUnavailable, "the coordinator is no longer the active one"};
}

}  // namespace

Standbys::Standbys(Runtime& runtime, Catalog& catalog, const Membership& membership,
                   std::size_t page_bytes)
    : runtime_(runtime), catalog_(catalog), membership_(membership), page_bytes_(page_bytes) {
  for (const std::int64_t lease_id : catalog.store_info().standby_leases)
    peers_[lease_id].heard_at = runtime.Now();
  catalog.OnWrite([this] {
    if (any()) AdvanceSoon();
  });
}

void Standbys::Follow(const internal::FollowRequest& request,
                      const Callback<internal::FollowReply>& done) {
  if (request.is_goodbye) {
    Forget(request.lease_id);
    return done(internal::FollowReply());
  }
  std::optional<Poll> poll =
      Poll{request.router_ids, request.page, runtime_.Now() + kLongestPoll, done};
  std::ranges::sort(poll->router_ids);
  MutexLock lock(mutex_);
  if (peers_.size() >= kMaxStandbys && !peers_.contains(request.lease_id)) {
    lock.unlock();
    return done(Error(Code::kLimitExceeded, "there are already {} standbys", kMaxStandbys));
  }
  const auto [entry, is_new] = peers_.try_emplace(request.lease_id);
  Peer& peer = entry->second;
  if (is_new) peer.sent = peer.first_seen_at = catalog_.view()->version();
  peer.heard_at = runtime_.Now();
  const bool is_in_order = request.page == 0
                               ? request.serial > peer.serial
                               : request.serial == peer.serial && request.page == peer.next_page;
  if (is_in_order) {
    peer.serial = request.serial;
    peer.reported = {request.term, request.revision};
    peer.poll.swap(poll);
  }
  lock.unlock();
  if (poll) poll->done(Status(Code::kUnavailable, "a later request has overtaken this one"));
  AdvanceSoon();
}

void Standbys::Forget(std::int64_t lease_id) {
  MutexLock lock(mutex_);
  const auto gone = peers_.extract(lease_id);
  lock.unlock();
  if (gone.empty()) return;
  const std::optional<Poll>& poll = gone.mapped().poll;
  if (poll) poll->done(Status(Code::kUnavailable, "the standby has said goodbye"));
  AdvanceSoon();
}

bool Standbys::any() const {
  const MutexLock lock(mutex_);
  return !peers_.empty();
}

// A view of a higher term is from a catalog that has been put back since.
bool Standbys::AllHave(const CatalogVersion& version) const {
  const std::int64_t term = catalog_.view()->cluster().term;
  return version <= outlived_ || std::ranges::all_of(peers_, [&](const auto& entry) {
           const Peer& peer = entry.second;
           return peer.first_seen_at >= version ||
                  (peer.reported >= version && peer.reported.term <= term);
         });
}

bool Standbys::AreCurrent() const {
  const MutexLock lock(mutex_);
  return peers_.empty() || AllHave(catalog_.reads_changed_at());
}

void Standbys::WhenCurrent(Done done) {
  const CatalogVersion needed = catalog_.reads_changed_at();
  MutexLock lock(mutex_);
  const bool is_current = AllHave(needed);
  if (!is_current && !closed_) {
    waiting_.emplace_back(needed, std::move(done));
    return;
  }
  lock.unlock();
  done(is_current ? Status() : NoMoreReports());
}

Task<Status> Standbys::AwaitCurrent() {
  if (AreCurrent()) co_return Status();
  const Future<Status> current(runtime_);
  WhenCurrent([current](const Status& outcome) { current.Set(outcome); });
  co_return co_await current.Get();
}

// If the pool is full, the next Tick does it.
void Standbys::AdvanceSoon() {
  static_cast<void>(runtime_.Submit(Pool::kTasks, 0, [this] { Advance(); }));
}

void Standbys::Advance() {
  Actions actions;
  {
    const MutexLock lock(mutex_);
    // Taken under the lock, so that it has every change for which a waiter has been let go.
    const ClusterViewPtr view = catalog_.view();
    for (auto& [lease_id, peer] : peers_) {
      if (!peer.poll) continue;
      if (peer.reported == view->version() && runtime_.Now() < peer.poll->due_at && !closed_)
        continue;
      std::optional<internal::FollowReply> page = NextPage(peer, *peer.poll, *view);
      if (!page) continue;
      actions.emplace_back([done = std::move(peer.poll->done), reply = *std::move(page)]() mutable {
        done(std::move(reply));
      });
      peer.poll.reset();
    }
    std::erase_if(waiting_, [&](const auto& waiter) REQUIRES(mutex_) {
      const bool is_current = AllHave(waiter.first);
      if (!is_current && !closed_) return false;
      actions.emplace_back(
          [done = waiter.second, is_current] { done(is_current ? Status() : NoMoreReports()); });
      return true;
    });
  }
  for (const std::function<void()>& action : actions) action();
}

std::optional<internal::FollowReply> Standbys::NextPage(Peer& peer, const Poll& poll,
                                                        const ClusterView& view) {
  CatalogUpdate& update = peer.unsent;
  if (poll.page == 0) {
    update = catalog_.feed().Since(peer.reported);
    if (update.version < view.version()) return std::nullopt;
    peer.sent = update.version;
    for (const auto& [key, piece] : std::exchange(update.pieces, {})) {
      const std::int64_t router_id = db::RecordReader(std::string_view(key).substr(1)).I64();
      if (!std::ranges::binary_search(poll.router_ids, router_id)) update.records[key] = *piece;
    }
  }
  internal::FollowReply reply;
  reply.term = update.version.term;
  reply.revision = update.version.revision;
  reply.whole = update.whole;
  reply.erased = std::exchange(update.erased, {});
  for (std::size_t bytes = 0; bytes < page_bytes_ && !update.records.empty();) {
    auto record = update.records.extract(update.records.begin());
    bytes += record.key().size() + record.mapped().size();
    reply.records.insert(std::move(record));
  }
  reply.has_more_pages = !update.records.empty();
  peer.next_page = reply.has_more_pages ? poll.page + 1 : 0;
  for (const auto& [node_id, node] : view.nodes()) {
    internal::NodeHealth& health = reply.nodes.emplace_back();
    health.node_id = node_id;
    health.suspect = membership_.IsSuspect(node_id);
    health.silent = membership_.IsSilent(node_id);
    health.has_vouched = membership_.HasVouched(node_id);
  }
  return reply;
}

void Standbys::NoteAge() {
  const CatalogVersion version = catalog_.view()->version();
  const Clock::time_point now = runtime_.Now();
  if (version != (recent_.empty() ? outlived_ : recent_.back().second))
    recent_.emplace_back(now, version);
  for (; !recent_.empty() && now >= recent_.front().first + kViewLeaseTime; recent_.pop_front())
    outlived_ = recent_.front().second;
}

void Standbys::Tick() {
  if (!any()) return Advance();  // A waiter may have outlasted the last standby.
  const CatalogStore::Info etcd = catalog_.store_info();
  {
    const MutexLock lock(mutex_);
    NoteAge();
    const Clock::time_point now = runtime_.Now();
    for (auto& [lease_id, peer] : peers_) {
      if (etcd.standby_leases.contains(lease_id)) {
        peer.unlisted_at.reset();
      } else if (!peer.unlisted_at && etcd.read_at >= peer.heard_at) {
        peer.unlisted_at = now;
      }
    }
    std::erase_if(peers_, [&](const auto& entry) REQUIRES(mutex_) {
      const auto& [lease_id, peer] = entry;
      // etcd may end a lease early, and a standby that is paused does not notice.
      const bool has_left = peer.unlisted_at && now >= *peer.unlisted_at + kViewLeaseTime;
      const bool has_lapsed = peer.sent < outlived_;
      if (peer.poll || !(has_left || has_lapsed)) return false;
      if (!has_left) LogWarning("the standby with lease {} has fallen behind", FormatId(lease_id));
      return true;
    });
  }
  Advance();
}

void Standbys::Close() {
  {
    const MutexLock lock(mutex_);
    closed_ = true;
  }
  Advance();
}

}  // namespace gorgeous::coordinator
