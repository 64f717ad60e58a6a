// The command import.

#include "thrift/convert.h"
#include "tools/command/commands.h"
#include "tools/command/config_flags.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/import_rows.h"
#include "tools/command/interrupt.h"
#include "tools/command/jobs.h"
#include "tools/command/queries.h"
#include "tools/command/read_flags.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

// Fills in, from the files, the settings of a new collection that no flag gave.
Status GuessConfig(const ImportSources& sources, api::CollectionConfig& config) {
  const readers::VectorFileInfo& first = sources.inputs.front().info;
  ElementType type = first.type;
  bool text_ids = sources.side && sources.side->ids() == readers::FileIds::kText;
  for (const ImportInput& input : sources.inputs) {
    if (input.info.type != first.type) type = ElementType::kFloat32;
    text_ids = text_ids || input.info.ids == readers::FileIds::kText;
  }
  if (!config.__isset.element_type) config.__set_element_type(ToApi(type));
  if (!config.__isset.id_type && text_ids) config.__set_id_type(api::IdType::STRING);
  if (config.__isset.metric || first.distance.empty()) return {};
  const std::optional<Metric> metric = first.metric();
  if (!metric) {
    return Error(Code::kInvalidArgument,
                 "{} is meant for the distance '{}', which no collection has: choose --metric",
                 first.name, first.distance);
  }
  output::PrintNote(fmt::format("note: {}: its distance is {}, so the metric is {}", first.name,
                                first.distance, Name(*metric)));
  config.__set_metric(ToApi(*metric));
  return {};
}

// `existing` is the collection's config, unless it is new.
Result<api::BeginImportReply> Begin(Client& client, const std::string& name,
                                    api::CollectionConfig config,
                                    const api::CollectionConfig* existing,
                                    const ImportSources& sources) {
  const std::vector<ImportInput>& inputs = sources.inputs;
  const readers::VectorFileInfo& first = inputs.front().info;
  if (config.dimension != 0) RETURN_IF_ERROR(CheckDimension(first, config.dimension, "--dim"));
  config.dimension = static_cast<std::int32_t>(first.dimension);
  if (existing == nullptr) {
    RETURN_IF_ERROR(GuessConfig(sources, config));
  } else {
    RETURN_IF_ERROR(CheckDimension(first, existing->dimension, "the collection " + name));
    if (const auto metric = first.metric(); metric && ToApi(*metric) != existing->metric) {
      output::PrintNote(fmt::format("warning: {} is meant for {}, which is not the metric of {}",
                                    first.name, Name(*metric), name));
    }
  }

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
  ASSIGN_OR_RETURN(const auto queries, SampleQueriesFromFlag());
  if (queries) request.__set_sample_queries(*queries);
  return client.BeginImport(request);
}

// Warns if a new collection has fewer points than rows were sent, which means that ids repeat. The
// import has succeeded, so an error here is ignored.
void WarnOfRepeatedIds(Client& client, const api::Job& job) {
  const Result<std::int64_t> points = client.CountPoints(job.collection);
  if (!points.ok() || *points >= job.rows) return;
  output::PrintNote(fmt::format("warning: {} gave {}, since rows with the same id make one point",
                                output::Counted(job.rows, "row"),
                                output::Counted(*points, "point")));
}

Status Import(Client& client, const Operands& operands, const api::CollectionConfig& config,
              readers::ReadOptions options) {
  // An abandoned import may have made the collection, which goes when it ends.
  RETURN_IF_ERROR(client.AwaitAbandonedJob(operands[0]));
  const auto described = client.DescribeCollection(operands[0]);
  if (!described.ok() && described.status().code() != Code::kNotFound) return described.status();
  const api::CollectionConfig* const existing = described.ok() ? &described->config : nullptr;
  FitTo(existing != nullptr ? *existing : config, options);
  ASSIGN_OR_RETURN(ImportSources sources, Survey(std::span(operands).subspan(1), options));
  CatchInterrupts();
  ASSIGN_OR_RETURN(const auto begun, Begin(client, operands[0], config, existing, sources));
  const Status sent = SendRows(client, begun, sources);
  const Result<api::Job> job = sent.ok() ? client.FinishImport(begun.job.id) : sent;
  if (!job.ok()) return AbandonJob(client, begun.job, job.status());
  RETURN_IF_ERROR(FollowJob(client, *job));
  const bool has_ids = sources.inputs.front().info.ids != readers::FileIds::kNone ||
                       (sources.side && sources.side->ids() != readers::FileIds::kNone);
  if (existing == nullptr && has_ids && !FLAGS_detach) WarnOfRepeatedIds(client, *job);
  return {};
}

}  // namespace

Result<Action> PrepareImport(const Operands& operands) {
  RETURN_IF_ERROR(SideFile::CheckFlags(std::span(operands).subspan(1)));
  ASSIGN_OR_RETURN(const readers::ReadOptions options, ReadOptionsFromFlags());
  ASSIGN_OR_RETURN(const api::CollectionConfig config, ConfigFromFlags());
  return WithClient([=](Client& client) { return Import(client, operands, config, options); });
}

}  // namespace gorgeous::command
