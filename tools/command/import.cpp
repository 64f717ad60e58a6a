// The command import.

#include <algorithm>

#include "thrift/convert.h"
#include "tools/command/commands.h"
#include "tools/command/config_flags.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/import_rows.h"
#include "tools/command/interrupt.h"
#include "tools/command/jobs.h"

namespace gorgeous::command {
namespace {

// Fills in what the flags left open about a new collection.
void GuessTypes(const std::vector<ImportInput>& inputs, api::CollectionConfig& config) {
  ElementType type = inputs.front().info.type;
  bool text_ids = false;
  for (const ImportInput& input : inputs) {
    if (input.info.type != inputs.front().info.type) type = ElementType::kFloat32;
    text_ids = text_ids || input.info.ids == readers::FileIds::kText;
  }
  if (!config.__isset.element_type) config.__set_element_type(ToApi(type));
  if (!config.__isset.id_type && text_ids) config.__set_id_type(api::IdType::STRING);
}

Result<api::BeginImportReply> Begin(Client& client, const std::string& name,
                                    api::CollectionConfig config,
                                    const std::vector<ImportInput>& inputs) {
  const auto existing = client.DescribeCollection(name);
  if (!existing.ok() && existing.status().code() != Code::kNotFound) return existing.status();

  const readers::VectorFileInfo& first = inputs.front().info;
  if (config.dimension != 0) RETURN_IF_ERROR(CheckDimension(first, config.dimension, "--dim"));
  if (existing.ok()) {
    RETURN_IF_ERROR(CheckDimension(first, existing->config.dimension, "the collection " + name));
  }
  config.dimension = static_cast<std::int32_t>(first.dimension);
  if (!existing.ok()) GuessTypes(inputs, config);

  bool rows_known = true;
  std::int64_t rows = 0;
  for (const ImportInput& input : inputs) {
    RETURN_IF_ERROR(CheckDimension(input.info, config.dimension, first.name));
    rows_known = rows_known && input.info.rows.has_value();
    rows += static_cast<std::int64_t>(input.info.rows.value_or(0));
  }

  api::BeginImportRequest request;
  request.collection = name;
  request.__set_create_config(config);
  if (rows_known) request.__set_expected_rows(rows);
  return client.BeginImport(request);
}

Status Import(Client& client, const Operands& operands, const api::CollectionConfig& config) {
  ASSIGN_OR_RETURN(ImportSources sources, Survey(std::span(operands).subspan(1)));
  CatchInterrupts();
  ASSIGN_OR_RETURN(const auto begun, Begin(client, operands[0], config, sources.inputs));
  const Status sent = SendRows(client, begun, sources);
  const Result<api::Job> job = sent.ok() ? client.FinishImport(begun.job.id) : sent;
  return job.ok() ? FollowJob(client, *job) : AbandonJob(client, begun.job, job.status());
}

}  // namespace

Result<Action> PrepareImport(const Operands& operands) {
  if (std::count(operands.begin() + 1, operands.end(), "-") + int{FLAGS_payloads == "-"} > 1) {
    return Status(Code::kInvalidArgument, "standard input can stand for only one file");
  }
  ASSIGN_OR_RETURN(const api::CollectionConfig config, ConfigFromFlags());
  return WithClient([=](Client& client) { return Import(client, operands, config); });
}

}  // namespace gorgeous::command
