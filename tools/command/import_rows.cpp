#include "tools/command/import_rows.h"

#include <filesystem>

#include "thrift/convert.h"
#include "tools/command/batches.h"
#include "tools/command/interrupt.h"
#include "tools/command/point_text.h"
#include "tools/command/read_flags.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using readers::FileIds;

constexpr std::size_t kImportBatchBytes = 4 << 20;
// The rows in a batch when there is a side file. It is small because those payloads, of up to 64
// KiB each, are read only after the batch has been cut.
constexpr std::size_t kRowsWithPayloads = 2048;

Status AddId(const api::CollectionConfig& config, const readers::FileNotes& file,
             std::uint64_t place, std::string_view text, api::ImportBatchRequest& request) {
  Result<api::PointId> id = ParseId(config, text);
  RETURN_IF_ERROR(file.At(place, id.status()));
  request.ids.push_back(*std::move(id));
  return {};
}

Status SetIdsAndPayloads(const api::CollectionConfig& config, const readers::VectorFileInfo& file,
                         readers::VectorBatch& batch, std::optional<SideFile>& side,
                         api::ImportBatchRequest& request) {
  request.ids.clear();
  request.payloads = std::move(batch.payloads);
  for (std::size_t i = 0; i < batch.ids.size(); ++i) {
    RETURN_IF_ERROR(AddId(config, file, batch.places[i], batch.ids[i], request));
  }
  if (side)
    RETURN_IF_ERROR(side->CheckNoOverlap(file, !batch.ids.empty(), !request.payloads.empty()));
  for (std::size_t i = 0; side && i < batch.rows; ++i) {
    ASSIGN_OR_RETURN(readers::Point record, side->Next());
    if (record.id) RETURN_IF_ERROR(AddId(config, side->notes(), record.place, *record.id, request));
    request.payloads.push_back(std::move(record.payload).value_or(""));
  }
  request.__isset.ids = !request.ids.empty();
  request.__isset.payloads = !request.payloads.empty();
  if (request.__isset.ids || config.id_type != api::IdType::STRING) return {};
  return Error(Code::kInvalidArgument,
               "{} has no ids, and string ids are not numbered: give each point an \"id\", or "
               "give --id-column or --metadata",
               file.name);
}

}  // namespace

Result<ImportSources> Survey(std::span<const std::string> paths, readers::ReadOptions options) {
  ImportSources sources;
  ASSIGN_OR_RETURN(sources.side, SideFile::FromFlags(options));
  sources.options = options;
  for (const std::string& path : paths) {
    ASSIGN_OR_RETURN(auto reader, readers::OpenVectors(path, readers::Content::kPoints, options));
    const readers::VectorFileInfo info = reader->info();
    // Of a run of files that are understood alike, describe only the first.
    if (sources.inputs.empty() || sources.inputs.back().info.understood != info.understood) {
      PrintUnderstood(info, fmt::format("; dimension {}", info.dimension));
    }
    std::error_code ignored;
    if (path != "-" && std::filesystem::is_regular_file(path, ignored)) reader.reset();
    sources.inputs.push_back({path, info, std::move(reader)});
    const readers::VectorFileInfo& first = sources.inputs.front().info;
    if ((info.ids == FileIds::kNone) != (first.ids == FileIds::kNone)) {
      return Error(Code::kInvalidArgument,
                   "only one of {} and {} has ids: import them one after the other", first.name,
                   info.name);
    }
  }
  if (sources.side) PrintUnderstood(sources.side->notes());
  return sources;
}

Status CheckDimension(const readers::VectorFileInfo& file, std::int64_t dimension,
                      std::string_view source) {
  if (file.dimension == dimension) return {};
  return Error(Code::kInvalidArgument, "{} has vectors of dimension {}, but {} has {}", file.name,
               file.dimension, source, dimension);
}

Status SendRows(Client& client, const api::BeginImportReply& begun, ImportSources& sources) {
  ASSIGN_OR_RETURN(const Space space, SpaceOf(begun.config));
  output::Progress progress;
  api::ImportBatchRequest request;
  request.job_id = begun.job.id;
  for (std::size_t i = 0; i < sources.inputs.size(); ++i) {
    auto reader = std::move(sources.inputs[i].reader);
    if (!reader) {
      ASSIGN_OR_RETURN(reader, readers::OpenVectors(sources.inputs[i].path,
                                                    readers::Content::kPoints, sources.options));
    }
    const readers::VectorFileInfo& info = reader->info();
    RETURN_IF_ERROR(CheckDimension(info, space.dimension, "the collection"));
    std::size_t batch_rows = kImportBatchBytes / info.row_bytes();
    if (sources.side) batch_rows = std::min(batch_rows, kRowsWithPayloads);
    while (true) {
      auto batch = reader->Read(batch_rows);
      RETURN_IF_ERROR(CheckInterrupt());
      RETURN_IF_ERROR(batch.status());
      if (batch->rows == 0) break;
      RETURN_IF_ERROR(CheckBatch(info, *batch, space, "row"));
      RETURN_IF_ERROR(SetIdsAndPayloads(begun.config, info, *batch, sources.side, request));
      request.vectors = ToVectors(info, *std::move(batch));
      ASSIGN_OR_RETURN(request.first_row, client.ImportBatch(request));
      progress.Show("sent " + output::Counted(request.first_row, "row"),
                    (i + reader->progress()) / sources.inputs.size());
    }
    PrintWarnings(info);
  }
  return sources.side ? sources.side->CheckNoneLeft() : Status();
}

}  // namespace gorgeous::command
