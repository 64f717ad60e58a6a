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
  Entry& entry = entries_[db::RecordReader(key.substr(1)).I64()];
  entry.loaded_bytes += piece;
  ++entry.pieces;
}

void RouterStore::DecodeStoredPieces(RouterDecoder decode) {
  for (auto& [id, entry] : entries_) {
    const auto router = decode(std::exchange(entry.loaded_bytes, {}));
    if (router.ok()) entry.router = *router;
  }
}

Status RouterStore::Put(std::int64_t id, std::shared_ptr<const Router> router) {
  const std::string bytes = router->Encode();
  Entry& entry = entries_[id];
  for (std::size_t at = 0; at < bytes.size(); at += kRouterPieceBytes) {
    RETURN_IF_ERROR(store_.Write(
        {db::Change::Put(PieceKey(id, entry.pieces++), bytes.substr(at, kRouterPieceBytes))}));
  }
  entry.router = std::move(router);
  return {};
}

std::shared_ptr<const Router> RouterStore::Find(std::int64_t id) const {
  const auto found = entries_.find(id);
  return found == entries_.end() ? nullptr : found->second.router;
}

void RouterStore::EraseUnused(const ClusterView& view) {
  if (entries_.empty()) return;
  std::set<std::int64_t> used;
  for (const auto& [name, collection] : view.collections()) used.insert(collection->router_id);
  std::erase_if(entries_, [&](const auto& entry) {
    if (used.contains(entry.first) || view.IsBeingBuilt(entry.first)) return false;
    db::Changes changes;
    for (std::uint32_t piece = 0; piece < entry.second.pieces; ++piece) {
      changes.push_back(db::Change::Erase(PieceKey(entry.first, piece)));
    }
    return store_.Write(changes).ok();
  });
}

}  // namespace gorgeous::coordinator
