#include "tools/command/export_files.h"

#include <array>
#include <limits>

#include "thrift/api_json.h"
#include "tools/command/flags.h"
#include "tools/command/point_text.h"
#include "tools/readers/npy.h"

namespace gorgeous::command {

Result<readers::Format> ExportFormat(const std::string& path) {
  using readers::Family;
  auto format = Given("format") ? readers::FormatNamed(FLAGS_format) : readers::FormatOfPath(path);
  if (format.ok() && !path.empty()) {
    if (format->family == Family::kAnyText || format->family == Family::kJson ||
        format->family == Family::kNpy ||
        (format->family == Family::kBin && AsElementType(format->scalar))) {
      return format;
    }
  }
  return Error(Code::kInvalidArgument,
               "export writes jsonl, npy, fbin, u8bin or i8bin, so '{}' does not fit: use a name "
               "like points.jsonl or vectors.npy",
               Given("format") ? FLAGS_format : path);
}

Result<ExportFiles> ExportFiles::Create(const std::string& path, const readers::Format& format,
                                        Space space, std::int64_t rows) {
  ExportFiles files;
  if (format.family == readers::Family::kBin)
    space.type = AsElementType(format.scalar).value_or(space.type);
  files.format_ = format;
  files.space_ = space;
  files.announced_ = rows;
  ASSIGN_OR_RETURN(files.file_, output::OutputFile::Create(path));
  if (!format.is_matrix()) return files;
  if (Given("metadata")) {
    ASSIGN_OR_RETURN(files.metadata_, output::OutputFile::Create(FLAGS_metadata));
  }
  ASSIGN_OR_RETURN(const std::string header, files.Header(rows));
  RETURN_IF_ERROR(files.file_->Write(header));
  return files;
}

Result<std::string> ExportFiles::Header(std::int64_t rows) const {
  if (format_.family == readers::Family::kNpy)
    return readers::NpyHeader(space_.type, rows, space_.dimension);
  if (rows > std::numeric_limits<std::uint32_t>::max()) {
    return Error(Code::kLimitExceeded, "{} cannot count {} rows: use .npy", format_.name, rows);
  }
  const std::array<std::uint32_t, 2> sizes = {static_cast<std::uint32_t>(rows), space_.dimension};
  return std::string(reinterpret_cast<const char*>(sizes.data()), sizeof(sizes));
}

Status ExportFiles::Write(const api::PointId& id, const std::vector<float>& vector,
                          std::string_view payload) {
  const std::int64_t row = written_++;
  if (!format_.is_matrix()) return file_->Write(PointJson(id, vector, payload).ToString() + '\n');
  std::string packed(space_.vector_bytes(), '\0');
  const Status fits = FromFloats(space_, vector, row, reinterpret_cast<std::byte*>(packed.data()));
  if (!fits.ok()) return fits.In("the point " + IdText(id));
  RETURN_IF_ERROR(file_->Write(packed));
  if (metadata_) return metadata_->Write(PointJson(id, {}, payload).ToString() + '\n');
  lost_metadata_ = lost_metadata_ || !payload.empty() || id.__isset.text || id.number != row;
  return {};
}

Status ExportFiles::Commit() {
  std::string header;
  if (format_.is_matrix() && written_ != announced_) {
    if (!file_->can_rewrite()) {
      return Error(
          Code::kFailedPrecondition,
          "the collection went from {} to {} points meanwhile, and the count in the header "
          "cannot be corrected in gzip or a pipe: export to a plain file",
          announced_, written_);
    }
    ASSIGN_OR_RETURN(header, Header(written_));
  }
  // Finish both files before either replaces an older one.
  RETURN_IF_ERROR(file_->Finish(header));
  if (metadata_) RETURN_IF_ERROR(metadata_->Commit());
  return file_->Commit();
}

bool ExportFiles::uses_standard_output() const {
  return file_->is_standard_output() || (metadata_ && metadata_->is_standard_output());
}

}  // namespace gorgeous::command
