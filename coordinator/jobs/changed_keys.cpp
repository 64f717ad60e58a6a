#include "coordinator/jobs/changed_keys.h"

#include "coordinator/jobs/imported_keys.h"

namespace gorgeous::coordinator {
namespace {

// The memory that the sets spend on an entry, besides a key's own bytes.
constexpr std::uint64_t kBytesPerChangedKey = 80;
constexpr std::uint64_t kBytesPerHash = 40;

}  // namespace

void ChangedKeys::OnChanged(std::span<const std::string> keys) {
  if (bytes_ > kMaxChangedBytes) return;
  for (const std::string& key : keys) {
    if (!keys_.insert(key).second) continue;
    bytes_ += key.size() + kBytesPerChangedKey;
    if (keeps_hashes_ && hashes_.insert(ImportedKeys::HashOf(key)).second) bytes_ += kBytesPerHash;
  }
  if (bytes_ <= kMaxChangedBytes) return;
  job_->Cancel(Error(
      Code::kLimitExceeded,
      "{} points were written during the job, too many to keep track of: run it under fewer writes",
      std::max(keys_.size(), hashes_.size())));
}

std::vector<std::string> ChangedKeys::Take(std::size_t most) {
  std::vector<std::string> taken;
  while (taken.size() < most && !keys_.empty()) {
    taken.push_back(std::move(keys_.extract(keys_.begin()).value()));
    bytes_ -= taken.back().size() + kBytesPerChangedKey;
  }
  return taken;
}

}  // namespace gorgeous::coordinator
