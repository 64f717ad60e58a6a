#include "coordinator/membership/catalog_copier.h"

#include <algorithm>

#include "coordinator/membership/node_messages.h"

namespace gorgeous::coordinator {
namespace {

// After a failure, for a node that nobody waits for.
constexpr std::chrono::seconds kCopyRetryDelay{1};

}  // namespace

CatalogVersion CatalogCopier::CopyOf(const Peer& peer, const internal::Envelope& envelope) {
  const bool is_current =
      peer.registration == envelope.registration && peer.copy.term == envelope.term;
  return is_current ? peer.copy : CatalogVersion();
}

void CatalogCopier::OnHeartbeat(std::int64_t node_id, const CatalogVersion& copy) {
  const ClusterViewPtr view = catalog_.view();
  MutexLock lock(mutex_);
  Peer& peer = peers_[node_id];
  if (peer.sending) return;
  // A heartbeat that a reply has overtaken costs a needless update, and no more.
  peer.copy = copy;
  peer.registration = EnvelopeFor(*view, node_id).registration;
  if (copy == view->version() || runtime_.Now() < peer.retry_at) return;
  peer.sending = true;
  lock.unlock();
  runtime_.Spawn(SendUntilCurrent(node_id));
}

bool CatalogCopier::Holds(std::int64_t node_id, std::int64_t revision) const {
  const internal::Envelope envelope = EnvelopeFor(*catalog_.view(), node_id);
  const MutexLock lock(mutex_);
  const auto peer = peers_.find(node_id);
  return peer != peers_.end() &&
         CopyOf(peer->second, envelope).revision >= std::max<std::int64_t>(revision, 1);
}

void CatalogCopier::WhenHeld(std::int64_t node_id, std::int64_t revision, Done done) {
  if (Holds(node_id, revision)) return done({});
  MutexLock lock(mutex_);
  Peer& peer = peers_[node_id];
  peer.waiting.emplace_back(revision, std::move(done));
  if (std::exchange(peer.sending, true)) return;
  lock.unlock();
  runtime_.Spawn(SendUntilCurrent(node_id));
}

Task<Status> CatalogCopier::AwaitHeld(std::int64_t node_id, std::int64_t revision) {
  const Future<Status> held(runtime_);
  WhenHeld(node_id, revision, [held](const Status& outcome) { held.Set(outcome); });
  co_return co_await held.Get();
}

void CatalogCopier::Spread(const std::function<void()>& done) {
  struct Race {
    std::atomic<std::size_t> running = 1;  // One for each node, and one for this function.
    std::atomic<bool> won = false;
  };
  const auto race = std::make_shared<Race>();
  const auto finish = [race, done](bool held) {
    if ((--race->running == 0 || held) && !race->won.exchange(true)) done();
  };
  const ClusterViewPtr view = catalog_.view();
  for (const auto& [node_id, record] : view->nodes()) {
    if (!membership_.IsConnected(node_id)) continue;
    ++race->running;
    WhenHeld(node_id, view->cluster().revision,
             [finish](const Status& held) { finish(held.ok()); });
  }
  finish(false);
}

Task<> CatalogCopier::SendUntilCurrent(std::int64_t node_id) {
  for (bool more = true; more;) {
    const internal::Envelope envelope = EnvelopeFor(*catalog_.view(), node_id);
    CatalogVersion before;
    {
      const MutexLock lock(mutex_);
      before = CopyOf(peers_[node_id], envelope);
    }
    const Result<CatalogVersion> after = co_await Catching(SendUpdate(node_id, before));

    std::vector<std::pair<std::int64_t, Done>> answered;
    {
      const MutexLock lock(mutex_);
      Peer& peer = peers_[node_id];
      if (after.ok()) {
        peer.copy = *after;
        peer.registration = envelope.registration;
      } else {
        peer.retry_at = runtime_.Now() + kCopyRetryDelay;
      }
      for (auto& waiter : std::exchange(peer.waiting, {})) {
        const bool must_wait = after.ok() && after->revision < waiter.first;
        (must_wait ? peer.waiting : answered).push_back(std::move(waiter));
      }
      more = peer.sending = !peer.waiting.empty();
    }
    for (const auto& waiter : answered) waiter.second(after.status().In("its copy of the catalog"));
  }
}

Task<Result<CatalogVersion>> CatalogCopier::SendUpdate(std::int64_t node_id, CatalogVersion copy) {
  // The first try sends the changes, if it can. The next send the whole catalog, and what it needs.
  for (int tries = 0; tries < 3; ++tries, copy = {}) {
    CatalogUpdate update = catalog_.feed().Since(copy);
    internal::StoreCatalogRequest request;
    request.__set_version(ToWire(update.version));
    if (!update.whole) request.__set_since(ToWire(copy));
    request.records = std::move(update.records);
    request.erased = std::move(update.erased);
    for (const auto& piece : update.pieces) request.piece_keys.push_back(piece.first);
    CO_ASSIGN_OR_RETURN(const internal::StoreCatalogReply reply,
                        co_await nodes_.Ask(node_id, request));
    const CatalogVersion stored = FromWire(reply.version);
    if (stored.term == update.version.term && stored.revision >= update.version.revision) {
      co_return stored;
    }
    for (const std::string& key : reply.missing_pieces) {
      const auto piece = update.pieces.find(key);
      if (piece == update.pieces.end()) continue;
      internal::StoreCatalogRequest one_piece;
      one_piece.pieces[key] = *piece->second;
      CO_RETURN_IF_ERROR((co_await nodes_.Ask(node_id, one_piece)).status());
    }
  }
  co_return Status(Code::kUnavailable, "the node has not taken it");
}

}  // namespace gorgeous::coordinator
