#include "coordinator/membership/follower.h"

#include <algorithm>

#include "common/process/log.h"
#include "coordinator/catalog/record_codec.h"
#include "coordinator/runtime/future.h"
#include "gen/standby_types.h"

namespace gorgeous::coordinator {
namespace {

// For clocks that run at different rates.
constexpr std::chrono::milliseconds kViewLeaseMargin{100};
constexpr std::chrono::milliseconds kFollowRetryDelay{100};
// Outlasts the 1 s for which a coordinator that has just taken over holds calls back.
constexpr std::chrono::seconds kFollowTimeout{3};
constexpr std::chrono::milliseconds kGoodbyeTimeout{500};

}  // namespace

Task<> Follower::Run() {
  Status last;
  while (!stopping_) {
    Sighting seen;
    {
      const MutexLock lock(mutex_);
      seen = last_seen_;
    }
    if (seen.active_address.empty()) {
      co_await wake_.Wait();
      continue;
    }
    const Status outcome = co_await Catching(Poll(seen.lease_id));
    const bool is_news = std::exchange(last, outcome).code() != outcome.code();
    if (outcome.ok()) continue;
    // The active coordinator refuses its own catalog, from which this view came.
    if (outcome.code() == Code::kFailedPrecondition) EndLease();
    if (is_news && !stopping_ && outcome.code() != Code::kStandby)
      LogWarning("cannot follow the active coordinator: {}", outcome.message());
    co_await wake_.WaitFor(kFollowRetryDelay);
  }
}

void Follower::Stop() {
  stopping_ = true;
  wake_.Notify();
}

void Follower::SayGoodbye(const std::function<void()>& done) {
  EndLease();
  internal::FollowRequest request;
  request.is_goodbye = true;
  {
    const MutexLock lock(mutex_);
    if (!last_seen_.active_address.empty()) request.lease_id = last_seen_.lease_id;
  }
  if (request.lease_id == 0) return done();
  link_.Send(request, {runtime_.Now() + kGoodbyeTimeout},
             [done](const auto& /*reply*/) { done(); });
}

void Follower::Observe(const Sighting& sighting) {
  const MutexLock lock(mutex_);
  if (sighting.lease_id != last_seen_.lease_id) {
    is_known_ = false;
    lease_end_ = Clock::duration::min();
  }
  if (sighting.active_address != last_seen_.active_address) wake_.Notify();
  last_seen_ = sighting;
  ExtendLease();
}

void Follower::EndLease() {
  const MutexLock lock(mutex_);
  is_known_ = false;
  lease_end_ = Clock::duration::min();
}

void Follower::ExtendLease() {
  const CatalogVersion own = mirror_.view()->version();
  if (is_known_ && own.term == last_seen_.stored.term && own >= last_seen_.stored)
    lease_end_ = last_seen_.sent_at + kViewLeaseTime - kViewLeaseMargin;
}

Task<Status> Follower::Poll(std::int64_t lease_id) {
  const ClusterViewPtr base = mirror_.view();
  CO_ASSIGN_OR_RETURN(CatalogUpdate update, co_await Fetch(lease_id, *base));
  ClusterViewPtr next = base;
  if (update.version != base->version()) {
    CO_ASSIGN_OR_RETURN(next, Apply(*base, update));
  }
  const MutexLock lock(mutex_);
  // A catalog that was put back, or recovered, has no claim to the old view's lease.
  if (next->LineageOf(base->version()) != Lineage::kAncestor) lease_end_ = Clock::duration::min();
  mirror_.Show(next);
  is_known_ = !stopping_ && lease_id == last_seen_.lease_id;
  ExtendLease();
  co_return Status();
}

Task<Result<CatalogUpdate>> Follower::Fetch(std::int64_t lease_id, const ClusterView& view) {
  internal::FollowRequest request;
  request.lease_id = lease_id;
  request.term = view.version().term;
  request.revision = view.version().revision;
  request.serial = ++serial_;
  for (const auto& [name, collection] : view.collections()) {
    if (collection->router) request.router_ids.push_back(collection->router_id);
  }
  for (CatalogUpdate update;; ++request.page) {
    const Future<Result<internal::FollowReply>> answer(runtime_);
    link_.Call<internal::FollowReply>(request, {runtime_.Now() + kFollowTimeout},
                                      [answer](const auto& reply) { answer.Set(reply); });
    CO_ASSIGN_OR_RETURN(internal::FollowReply page, co_await answer.Get());
    std::map<std::int64_t, Membership::Hearsay> hearsay;
    for (const internal::NodeHealth& node : page.nodes)
      hearsay[node.node_id] = {node.suspect, node.silent, node.has_vouched};
    membership_.Believe(std::move(hearsay));
    update.version = {page.term, page.revision};
    update.whole = page.whole;
    update.records.merge(page.records);
    update.erased.insert(update.erased.end(), page.erased.begin(), page.erased.end());
    if (!page.has_more_pages) co_return update;
  }
}

Result<ClusterViewPtr> Follower::Apply(const ClusterView& base, CatalogUpdate& update) {
  RouterStore of_whole;
  if (update.whole) {
    for (const auto& [name, collection] : base.collections()) {
      if (collection->router) of_whole.AddDecoded(collection->router_id, collection->router);
    }
    std::erase_if(update.records, [&](const auto& record) {
      const bool is_piece = KindOfKey(record.first) == RecordKind::kRouter;
      if (is_piece) of_whole.AddStoredPiece(record.first, record.second);
      return is_piece;
    });
    of_whole.DecodeStoredPieces(decode_router_);
  }
  ClusterView::Builder builder(update.whole ? ClusterView() : base,
                               update.whole ? of_whole : routers_);
  for (const auto& [key, value] : update.records) RETURN_IF_ERROR(builder.Put(key, value));
  for (const std::string& key : update.erased) RETURN_IF_ERROR(builder.Erase(key));
  ClusterViewPtr next = std::move(builder).Finish();
  RETURN_IF_ERROR(CheckCanOpen("the catalog", next->cluster().feature_level, kFeatureLevels));
  if (!update.whole) return next;
  // Any change of routers makes an update whole.
  routers_ = {};
  for (const auto& [name, collection] : next->collections()) {
    if (collection->router) routers_.AddDecoded(collection->router_id, collection->router);
  }
  return next;
}

}  // namespace gorgeous::coordinator
