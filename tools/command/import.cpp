// The command import.

#include <filesystem>
#include <memory>
#include <span>

#include "thrift/convert.h"
#include "tools/command/batches.h"
#include "tools/command/commands.h"
#include "tools/command/config_flags.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/interrupt.h"
#include "tools/command/jobs.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::command {
namespace {

constexpr std::size_t kBatchBytes = 4 << 20;

struct Input {
  std::string path;
  readers::VectorFileInfo info;
  // Kept open only for a pipe, since there may be more files than descriptors.
  std::unique_ptr<readers::VectorReader> reader;
};

// Reads every header, so that most bad files are refused before a job begins.
Result<std::vector<Input>> Survey(std::span<const std::string> paths) {
  std::vector<Input> inputs;
  for (const std::string& path : paths) {
    ASSIGN_OR_RETURN(auto reader, readers::OpenVectors(path));
    const readers::VectorFileInfo info = reader->info();
    std::error_code ignored;
    if (std::filesystem::is_regular_file(path, ignored)) reader.reset();
    inputs.push_back({path, info, std::move(reader)});
  }
  return inputs;
}

Status CheckDimension(const Input& input, std::int64_t dimension, std::string_view source) {
  if (input.info.dimension == dimension) return {};
  return Error(Code::kInvalidArgument, "{} has vectors of dimension {}, but {} has {}", input.path,
               input.info.dimension, source, dimension);
}

Result<api::BeginImportReply> Begin(Client& client, const std::string& name,
                                    api::CollectionConfig config,
                                    const std::vector<Input>& inputs) {
  const auto existing = client.DescribeCollection(name);
  if (!existing.ok() && existing.status().code() != Code::kNotFound) return existing.status();

  const Input& first = inputs.front();
  if (config.dimension != 0) RETURN_IF_ERROR(CheckDimension(first, config.dimension, "--dim"));
  if (existing.ok()) {
    RETURN_IF_ERROR(CheckDimension(first, existing->config.dimension, "the collection " + name));
  }
  config.dimension = static_cast<std::int32_t>(first.info.dimension);

  ElementType type = first.info.type;
  bool rows_known = true;
  std::int64_t rows = 0;
  for (const Input& input : inputs) {
    RETURN_IF_ERROR(CheckDimension(input, config.dimension, first.path));
    if (input.info.type != first.info.type) type = ElementType::kFloat32;
    rows_known = rows_known && input.info.rows.has_value();
    rows += static_cast<std::int64_t>(input.info.rows.value_or(0));
  }
  if (!existing.ok() && !config.__isset.element_type) config.__set_element_type(ToApi(type));

  api::BeginImportRequest request;
  request.collection = name;
  request.__set_create_config(config);
  if (rows_known) request.__set_expected_rows(rows);
  return client.BeginImport(request);
}

Status SendRows(Client& client, const api::BeginImportReply& begun, std::vector<Input>& inputs) {
  ASSIGN_OR_RETURN(const Space space, SpaceOf(begun.config));
  output::Progress progress;
  api::ImportBatchRequest request;
  request.job_id = begun.job.id;
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    const std::string& path = inputs[i].path;
    auto reader = std::move(inputs[i].reader);
    if (!reader) {
      ASSIGN_OR_RETURN(reader, readers::OpenVectors(path));
    }
    const readers::VectorFileInfo& info = reader->info();
    RETURN_IF_ERROR(CheckDimension({path, info}, space.dimension, "the collection"));
    while (true) {
      auto batch = reader->Read(kBatchBytes / info.row_bytes());
      RETURN_IF_ERROR(CheckInterrupt());
      RETURN_IF_ERROR(batch.status());
      if (batch->rows == 0) break;
      RETURN_IF_ERROR(CheckBatch(info, *batch, space, "row").In(path));
      request.vectors = ToVectors(info, *std::move(batch));
      ASSIGN_OR_RETURN(request.first_row, client.ImportBatch(request));
      progress.Show("sent " + output::Counted(request.first_row, "row"),
                    (i + reader->progress()) / inputs.size());
    }
  }
  return {};
}

Status Import(Client& client, const Operands& operands, const api::CollectionConfig& config) {
  ASSIGN_OR_RETURN(std::vector<Input> inputs, Survey(std::span(operands).subspan(1)));
  CatchInterrupts();
  ASSIGN_OR_RETURN(const auto begun, Begin(client, operands[0], config, inputs));
  const Status sent = SendRows(client, begun, inputs);
  const Result<api::Job> job = sent.ok() ? client.FinishImport(begun.job.id) : sent;
  return job.ok() ? FollowJob(client, *job) : AbandonJob(client, begun.job, job.status());
}

}  // namespace

Result<Action> PrepareImport(const Operands& operands) {
  ASSIGN_OR_RETURN(const api::CollectionConfig config, ConfigFromFlags());
  return WithClient([=](Client& client) { return Import(client, operands, config); });
}

}  // namespace gorgeous::command
