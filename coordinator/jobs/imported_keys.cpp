#include "coordinator/jobs/imported_keys.h"

#include <xxhash.h>

namespace gorgeous::coordinator {

std::uint64_t ImportedKeys::HashOf(std::string_view key) {
  return XXH3_64bits(key.data(), key.size());
}

Status ImportedKeys::Add(std::span<const std::string> keys) {
  for (const std::string& key : keys) {
    latest_.push_back(HashOf(key));
    if (latest_.size() < kMaxHashesInMemory) continue;
    if (!earlier_) {
      ASSIGN_OR_RETURN(earlier_, File::Scratch(scratch_folder_));
    }
    const std::span<const std::byte> bytes = std::as_bytes(std::span(latest_));
    RETURN_IF_ERROR(
        earlier_->Write(earlier_bytes_, bytes).In("the coordinator's list of the imported ids"));
    earlier_bytes_ += bytes.size();
    latest_.clear();
  }
  return {};
}

Result<std::uint64_t> ImportedKeys::CountAmong(std::unordered_set<std::uint64_t> hashes) const {
  const std::size_t before = hashes.size();
  for (const std::uint64_t hash : latest_) hashes.erase(hash);
  std::vector<std::uint64_t> block(earlier_ ? kMaxHashesInMemory : 0);
  const std::span<std::byte> bytes = std::as_writable_bytes(std::span(block));
  for (std::uint64_t at = 0; earlier_ && at < earlier_bytes_ && !hashes.empty();
       at += bytes.size()) {
    RETURN_IF_ERROR(earlier_->Read(at, bytes));
    for (const std::uint64_t hash : block) hashes.erase(hash);
  }
  return std::uint64_t{before - hashes.size()};
}

}  // namespace gorgeous::coordinator
