#include "shard/index/row_file.h"

#include <algorithm>

namespace gorgeous {

Result<File> ScratchSpace::NewFile() const {
  if (prefers_memory) {
    if (Result<File> file = File::InMemory(); file.ok()) return file;
  }
  return File::Scratch(directory);
}

Result<RowFile> RowFile::Create(const ScratchSpace& scratch, const Space& space) {
  RETURN_IF_ERROR(Validate(space));
  ASSIGN_OR_RETURN(File ids, scratch.NewFile());
  ASSIGN_OR_RETURN(File vectors, scratch.NewFile());
  return RowFile(space, std::move(ids), std::move(vectors));
}

Status RowFile::Borrow(const std::shared_ptr<const Segment>& segment,
                       std::span<const std::int64_t> ids, std::span<const std::uint32_t> vertices) {
  if (rows_ != first_own_row() || ids.size() != vertices.size()) {
    return {Code::kInternal, "borrowed rows must come first, each with an id"};
  }
  if (borrowed_.empty() || &borrowed_.back()->segment() != segment.get()) {
    ASSIGN_OR_RETURN(std::unique_ptr<BorrowedRows> rows, BorrowedRows::Open(segment, rows_));
    borrowed_.push_back(std::move(rows));
  }
  RETURN_IF_ERROR(ids_.Write(rows_ * sizeof(std::int64_t), std::as_bytes(ids)));
  borrowed_.back()->Add(vertices);
  rows_ += ids.size();
  return {};
}

Status RowFile::Append(std::span<const std::int64_t> ids, std::span<const std::byte> vectors) {
  if (vectors.size() != ids.size() * space_.vector_bytes()) {
    return Error(Code::kInvalidArgument, "{} ids need {} bytes of vectors, not {}", ids.size(),
                 ids.size() * space_.vector_bytes(), vectors.size());
  }
  RETURN_IF_ERROR(ids_.Write(rows_ * sizeof(std::int64_t), std::as_bytes(ids)));
  RETURN_IF_ERROR(vectors_.Write((rows_ - first_own_row()) * space_.vector_bytes(), vectors));
  rows_ += ids.size();
  return {};
}

Status RowFile::ReplaceIds(std::uint64_t first_row, std::span<const std::int64_t> ids) {
  return ids_.Write(first_row * sizeof(std::int64_t), std::as_bytes(ids));
}

Status RowFile::ReadIds(std::uint64_t first_row, std::span<std::int64_t> out) const {
  return ids_.Read(first_row * sizeof(std::int64_t), std::as_writable_bytes(out));
}

const BorrowedRows* RowFile::BorrowedRowsAt(std::uint64_t row) const {
  const auto found = std::ranges::upper_bound(borrowed_, row, {}, &BorrowedRows::end_row);
  return found == borrowed_.end() ? nullptr : found->get();
}

Status RowFile::ReadVectors(std::uint64_t first_row, std::span<std::byte> out) const {
  const std::size_t vector_bytes = space_.vector_bytes();
  for (const std::unique_ptr<BorrowedRows>& rows : borrowed_) {
    if (first_row >= rows->end_row()) continue;
    const std::size_t count = std::min(out.size() / vector_bytes, rows->end_row() - first_row);
    RETURN_IF_ERROR(rows->ReadVectors(first_row, count, out.data()));
    first_row += count;
    out = out.subspan(count * vector_bytes);
    if (out.empty()) return {};
  }
  return vectors_.Read((first_row - first_own_row()) * vector_bytes, out);
}

}  // namespace gorgeous
