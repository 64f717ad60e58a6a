#include "coordinator/election/etcd_catalog_store.h"

#include <algorithm>
#include <set>

namespace gorgeous::coordinator {
namespace {

// etcd limits a page by its keys alone, so each page's count is guessed from the one before.
constexpr std::int64_t kPageBytes = 3 << 20;
// Of the largest records, these fit the 4 MiB that some gateways allow.
constexpr std::int64_t kLeastPageKeys = 6;
// And these fit etcd::kMaxResponseBytes.
constexpr std::int64_t kMostPageKeys = 128;

}  // namespace

Status EtcdCatalogStore::Load(const db::Visitor& visit) {
  etcd::Range rest = etcd::Range::Under(prefix_);
  rest.limit = kLeastPageKeys;
  while (true) {
    const Result<etcd::Reply> page = client_.Call(etcd::Read(rest), while_held_);
    if (page.status().code() == Code::kLimitExceeded && rest.limit > kLeastPageKeys) {
      rest.limit = kLeastPageKeys;
      continue;
    }
    RETURN_IF_ERROR(page.status().In("cannot read the catalog"));
    std::int64_t largest_bytes = 1;
    for (const etcd::Entry& entry : page->entries) {
      RETURN_IF_ERROR(visit(std::string_view(entry.key).substr(prefix_.size()), entry.value));
      largest_bytes = std::max<std::int64_t>(largest_bytes, std::ssize(entry.value));
    }
    if (!page->more || page->entries.empty()) return {};
    if (rest.revision == 0) rest.revision = page->revision;
    rest.key = page->entries.back().key + '\0';
    rest.limit = std::clamp(std::min(kPageBytes / largest_bytes, 2 * rest.limit), kLeastPageKeys,
                            kMostPageKeys);
  }
}

CatalogStore::Info EtcdCatalogStore::info() const {
  Control control = election_.LastSeen();
  return {"etcd",          std::move(control.running), std::move(control.standby_leases),
          control.read_at, control.feature_level,      identity_};
}

Status EtcdCatalogStore::Write(const db::Changes& changes) {
  if (!lease_->held()) return {Code::kUnavailable, "this coordinator is no longer the active one"};
  etcd::Transaction transaction;
  std::set<std::string_view> changed;
  // etcd takes one change for a key, so only the last is sent.
  for (auto change = changes.rbegin(); change != changes.rend(); ++change) {
    const bool put = change->kind == db::Change::Kind::kPut;
    if (!put && change->kind != db::Change::Kind::kErase) {
      return {Code::kInternal, "the catalog in etcd erases only single keys"};
    }
    if (!changed.insert(change->key).second) continue;
    if (put) transaction.puts.push_back({prefix_ + change->key, change->value});
    if (!put) transaction.erasures.push_back({prefix_ + change->key});
  }
  Status outcome = writer_.Commit(std::move(transaction), while_held_);
  lease_->NoteWrite(writer_.last_write_at());
  if (outcome.code() == Code::kUnavailable) lease_->GiveUp();
  return outcome;
}

}  // namespace gorgeous::coordinator
