#include "shard/index/row_file.h"

namespace gorgeous {

Result<RowFile> RowFile::Create(const std::string& directory, const Space& space) {
  RETURN_IF_ERROR(Validate(space));
  ASSIGN_OR_RETURN(File ids, File::Scratch(directory));
  ASSIGN_OR_RETURN(File vectors, File::Scratch(directory));
  return RowFile(space, std::move(ids), std::move(vectors));
}

Status RowFile::Append(std::span<const std::int64_t> ids, std::span<const std::byte> vectors) {
  if (vectors.size() != ids.size() * space_.vector_bytes()) {
    return Error(Code::kInvalidArgument, "{} ids need {} bytes of vectors, not {}", ids.size(),
                 ids.size() * space_.vector_bytes(), vectors.size());
  }
  RETURN_IF_ERROR(ids_.Write(rows_ * sizeof(std::int64_t), std::as_bytes(ids)));
  RETURN_IF_ERROR(vectors_.Write(rows_ * space_.vector_bytes(), vectors));
  rows_ += ids.size();
  return {};
}

Status RowFile::ReplaceIds(std::uint64_t first_row, std::span<const std::int64_t> ids) {
  return ids_.Write(first_row * sizeof(std::int64_t), std::as_bytes(ids));
}

Status RowFile::ReadIds(std::uint64_t first_row, std::span<std::int64_t> out) const {
  return ids_.Read(first_row * sizeof(std::int64_t), std::as_writable_bytes(out));
}

Status RowFile::ReadVectors(std::uint64_t first_row, std::span<std::byte> out) const {
  return vectors_.Read(first_row * space_.vector_bytes(), out);
}

}  // namespace gorgeous
