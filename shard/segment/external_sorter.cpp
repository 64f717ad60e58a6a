#include "shard/segment/external_sorter.h"

#include <algorithm>
#include <queue>

#include "common/base/background.h"

namespace gorgeous::segment {

Status ExternalSorter::Add(std::string_view key, std::string_view value) {
  entries_.push_back({static_cast<std::uint32_t>(batch_.size()),
                      static_cast<std::uint32_t>(key.size()),
                      static_cast<std::uint32_t>(value.size())});
  batch_.append(key).append(value);
  return batch_.size() + entries_.size() * sizeof(Entry) < kBatchBytes ? Status() : Spill();
}

Status ExternalSorter::Park() {
  RETURN_IF_ERROR(Spill());
  batch_.shrink_to_fit();
  entries_.shrink_to_fit();
  if (!scratch_) return {};
  scratch_->Drain();
  return scratch_->status();
}

Status ExternalSorter::VisitBatch(const Visitor& visit) {
  const std::string_view batch = batch_;
  const auto key_of = [&](const Entry& entry) {
    return batch.substr(entry.offset, entry.key_bytes);
  };
  std::size_t comparisons = 0;
  std::ranges::stable_sort(entries_, [&](const Entry& a, const Entry& b) {
    if (++comparisons % 1024 == 0) OfferCore();
    return key_of(a) < key_of(b);
  });
  for (const Entry& entry : entries_) {
    RETURN_IF_ERROR(
        visit(key_of(entry), batch.substr(entry.offset + entry.key_bytes, entry.value_bytes)));
  }
  return {};
}

Status ExternalSorter::Spill() {
  if (entries_.empty()) return {};
  RETURN_IF_ERROR(WriteBatch([this](const Visitor& write) { return VisitBatch(write); }));
  batch_.clear();
  entries_.clear();
  return {};
}

Status ExternalSorter::WriteBatch(const std::function<Status(const Visitor&)>& produce) {
  if (!scratch_) {
    ASSIGN_OR_RETURN(PagedFileWriter made, PagedFileWriter::Scratch(folder_));
    scratch_.emplace(std::move(made));
  }
  PagedFileWriter& out = *scratch_;
  const std::uint64_t begin = out.position();
  TableWriter table(out);
  RETURN_IF_ERROR(produce([&](std::string_view key, std::string_view value) {
    table.Add(key, value);
    return Status();
  }));
  spilled_.push_back({begin, out.position()});
  return out.status();
}

Status ExternalSorter::Finish(const Visitor& visit) && {
  // A merge holds a record of each batch in memory, so more batches than this take several passes.
  constexpr std::size_t kMaxBatchesPerMerge = 256;
  if (spilled_.empty()) return VisitBatch(visit);
  RETURN_IF_ERROR(Park());
  while (scratch_) {
    ASSIGN_OR_RETURN(const auto file, std::move(*scratch_).Finish(""));
    const std::vector<TableLayout::Level> batches = std::exchange(spilled_, {});
    if (batches.size() <= kMaxBatchesPerMerge) return Merge(*file, batches, visit);
    scratch_.reset();
    for (std::span rest = batches; !rest.empty();) {
      const auto some = rest.first(std::min(rest.size(), kMaxBatchesPerMerge));
      rest = rest.subspan(some.size());
      RETURN_IF_ERROR(WriteBatch([&](const Visitor& write) { return Merge(*file, some, write); }));
    }
  }
  return {};
}

Status ExternalSorter::Merge(const PagedFile& file, std::span<const TableLayout::Level> batches,
                             const Visitor& visit) {
  const std::uint64_t pages_each =
      std::clamp<std::uint64_t>(kBatchBytes / kFilePageBytes / batches.size(), 1, 32);
  std::vector<RecordReader> readers;
  readers.reserve(batches.size());
  const auto comes_later = [&](std::size_t a, std::size_t b) {
    const int order = readers[a].key().compare(readers[b].key());
    return order != 0 ? order > 0 : a > b;
  };
  std::priority_queue<std::size_t, std::vector<std::size_t>, decltype(comes_later)> heads(
      comes_later);
  const auto advance = [&](std::size_t index) {
    if (readers[index].Next()) heads.push(index);
    return readers[index].status();
  };
  for (const TableLayout::Level& batch : batches) {
    readers.emplace_back(file, batch, pages_each);
    RETURN_IF_ERROR(advance(readers.size() - 1));
  }
  for (std::size_t count = 1; !heads.empty(); ++count) {
    if (count % 256 == 0) OfferCore();
    const std::size_t index = heads.top();
    heads.pop();
    RETURN_IF_ERROR(visit(readers[index].key(), readers[index].value()));
    RETURN_IF_ERROR(advance(index));
  }
  return {};
}

}  // namespace gorgeous::segment
