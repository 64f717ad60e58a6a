#include "tools/command/import_rows.h"

#include <filesystem>

#include "thrift/convert.h"
#include "tools/command/batches.h"
#include "tools/command/flags.h"
#include "tools/command/interrupt.h"
#include "tools/command/point_text.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using readers::FileIds;

constexpr std::size_t kImportBatchBytes = 4 << 20;
// With --payloads, which are read after their rows and take up to 64 KiB each.
constexpr std::size_t kRowsWithPayloads = 2048;

Status SetIds(const api::CollectionConfig& config, const readers::VectorFileInfo& file,
              const readers::VectorBatch& batch, api::ImportBatchRequest& request) {
  if (batch.ids.empty() && config.id_type == api::IdType::STRING) {
    return Error(Code::kInvalidArgument,
                 "{} has no ids, and string ids are not numbered: give each point an \"id\", in "
                 "JSON Lines",
                 file.name);
  }
  request.__isset.ids = !batch.ids.empty();
  request.ids.clear();
  for (std::size_t i = 0; i < batch.ids.size(); ++i) {
    Result<api::PointId> id = ParseId(config, batch.ids[i]);
    if (!id.ok()) return id.status().In(fmt::format("{}: line {}", file.name, batch.lines[i]));
    request.ids.push_back(*std::move(id));
  }
  return {};
}

// `rows_before` counts through all the inputs.
Status JoinPayloads(readers::JsonLines& payloads, std::int64_t rows_before,
                    const readers::VectorFileInfo& file, readers::VectorBatch& batch) {
  if (!batch.payloads.empty()) {
    return Error(Code::kInvalidArgument, "{} has payloads of its own, so it cannot take --payloads",
                 file.name);
  }
  while (batch.payloads.size() < batch.rows) {
    ASSIGN_OR_RETURN(std::optional<std::string> payload, payloads.NextPayload());
    if (!payload) {
      return Error(
          Code::kInvalidArgument,
          "{} ends after {}, but there are more vectors: write null for each that has none",
          payloads.name(), output::Counted(rows_before + batch.payloads.size(), "payload"));
    }
    batch.payloads.push_back(*std::move(payload));
  }
  return {};
}

Status CheckNoneLeft(readers::JsonLines& payloads, std::int64_t rows) {
  ASSIGN_OR_RETURN(const std::optional<std::string> payload, payloads.NextPayload());
  if (!payload) return {};
  return payloads.AtLine(Error(Code::kInvalidArgument, "there are more payloads than the {}",
                               output::Counted(rows, "vector")));
}

}  // namespace

Result<ImportSources> Survey(std::span<const std::string> paths) {
  ImportSources sources;
  for (const std::string& path : paths) {
    ASSIGN_OR_RETURN(auto reader, readers::OpenVectors(path));
    const readers::VectorFileInfo info = reader->info();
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
  if (Given("payloads")) {
    ASSIGN_OR_RETURN(sources.payloads, readers::JsonLines::Open(FLAGS_payloads));
  }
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
  readers::JsonLines* const payloads = sources.payloads ? &*sources.payloads : nullptr;
  output::Progress progress;
  api::ImportBatchRequest request;
  request.job_id = begun.job.id;
  for (std::size_t i = 0; i < sources.inputs.size(); ++i) {
    auto reader = std::move(sources.inputs[i].reader);
    if (!reader) {
      ASSIGN_OR_RETURN(reader, readers::OpenVectors(sources.inputs[i].path));
    }
    const readers::VectorFileInfo& info = reader->info();
    RETURN_IF_ERROR(CheckDimension(info, space.dimension, "the collection"));
    std::size_t batch_rows = kImportBatchBytes / info.row_bytes();
    if (payloads != nullptr) batch_rows = std::min(batch_rows, kRowsWithPayloads);
    while (true) {
      auto batch = reader->Read(batch_rows);
      RETURN_IF_ERROR(CheckInterrupt());
      RETURN_IF_ERROR(batch.status());
      if (batch->rows == 0) break;
      RETURN_IF_ERROR(CheckBatch(info, *batch, space, "row"));
      RETURN_IF_ERROR(SetIds(begun.config, info, *batch, request));
      if (payloads != nullptr) {
        RETURN_IF_ERROR(JoinPayloads(*payloads, request.first_row, info, *batch));
      }
      request.__isset.payloads = !batch->payloads.empty();
      request.payloads = std::move(batch->payloads);
      request.vectors = ToVectors(info, *std::move(batch));
      ASSIGN_OR_RETURN(request.first_row, client.ImportBatch(request));
      progress.Show("sent " + output::Counted(request.first_row, "row"),
                    (i + reader->progress()) / sources.inputs.size());
    }
  }
  return payloads != nullptr ? CheckNoneLeft(*payloads, request.first_row) : Status();
}

}  // namespace gorgeous::command
