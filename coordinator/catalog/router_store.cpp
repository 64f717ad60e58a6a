#include "coordinator/catalog/router_store.h"

#include <set>

#include "common/db/record.h"
#include "coordinator/catalog/record_codec.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kRouterPieceBytes = 512 << 10;

std::string PieceKey(std::int64_t id, std::uint32_t piece) {
  return RecordKey(RecordKind::kRouter, id) + db::RecordWriter().U32(piece).Take();
}

}  // namespace

void RouterStore::AddStoredPiece(std::string_view key, std::string_view piece) {
  entries_[db::RecordReader(key.substr(1)).I64()].pieces.emplace(
      key, std::make_shared<std::string>(piece));
}

void RouterStore::DecodeStoredPieces(RouterDecoder decode) {
  for (auto& [id, entry] : entries_) {
    if (entry.router) continue;
    std::string bytes;
    for (const auto& [key, piece] : entry.pieces) bytes += *piece;
    if (const auto router = decode(bytes); router.ok()) entry.router = *router;
  }
}

Status RouterStore::Store(CatalogStore& store, std::int64_t id, const Entry& entry) {
  Entry& stored = entries_[id] = {.pieces = entry.pieces};  // So that a failure leaves no stray.
  for (const auto& [key, piece] : entry.pieces) {
    RETURN_IF_ERROR(store.Write({db::Change::Put(key, *piece)}));
  }
  stored.router = entry.router;
  return {};
}

Status RouterStore::Put(CatalogStore& store, std::int64_t id,
                        std::shared_ptr<const Router> router) {
  const std::string bytes = router->Encode();
  Entry entry{std::move(router)};
  for (std::size_t at = 0; at < bytes.size(); at += kRouterPieceBytes) {
    entry.pieces.emplace(PieceKey(id, static_cast<std::uint32_t>(at / kRouterPieceBytes)),
                         std::make_shared<std::string>(bytes, at, kRouterPieceBytes));
  }
  return Store(store, id, entry);
}

Status RouterStore::PutAll(CatalogStore& store, const RouterStore& other) {
  for (const auto& [id, entry] : other.entries_) RETURN_IF_ERROR(Store(store, id, entry));
  return {};
}

std::shared_ptr<const Router> RouterStore::Find(std::int64_t id) const {
  const auto found = entries_.find(id);
  return found == entries_.end() ? nullptr : found->second.router;
}

RouterPieces RouterStore::PiecesIn(const ClusterView& view) const {
  RouterPieces pieces;
  if (entries_.empty()) return pieces;
  for (const auto& [name, collection] : view.collections()) {
    const auto found = entries_.find(collection->router_id);
    if (found == entries_.end()) continue;
    pieces.insert(found->second.pieces.begin(), found->second.pieces.end());
  }
  return pieces;
}

Status RouterStore::EraseUnused(CatalogStore& store, const ClusterView& view) {
  if (entries_.empty()) return {};
  std::set<std::int64_t> used;
  for (const auto& [name, collection] : view.collections()) used.insert(collection->router_id);
  for (auto entry = entries_.begin(); entry != entries_.end();) {
    if (used.contains(entry->first) || view.IsBeingBuilt(entry->first)) {
      ++entry;
      continue;
    }
    db::Changes changes;
    for (const auto& [key, piece] : entry->second.pieces) changes.push_back(db::Change::Erase(key));
    RETURN_IF_ERROR(store.Write(changes));
    entry = entries_.erase(entry);
  }
  return {};
}

}  // namespace gorgeous::coordinator
