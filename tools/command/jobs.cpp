// The commands jobs and rebuild, and what every command with a job shares.

#include "tools/command/jobs.h"

#include <array>
#include <chrono>
#include <ctime>

#include "thrift/api_json.h"
#include "thrift/api_limits.h"
#include "thrift/convert.h"
#include "tools/command/api_text.h"
#include "tools/command/commands.h"
#include "tools/command/config_flags.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/interrupt.h"
#include "tools/command/queries.h"
#include "tools/output/progress.h"
#include "tools/output/table.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

using output::PrintLine;

std::string DurationText(const api::Job& job) {
  const auto now = std::chrono::duration_cast<std::chrono::milliseconds>(
      std::chrono::system_clock::now().time_since_epoch());
  const std::int64_t end_ms = job.__isset.ended_at_ms ? job.ended_at_ms : now.count();
  return output::FormatDuration(std::max<std::int64_t>(end_ms - job.started_at_ms, 0) / 1000.0);
}

std::string LocalTimeText(std::int64_t time_ms) {
  const std::time_t seconds = time_ms / 1000;
  std::tm parts{};
  localtime_r(&seconds, &parts);
  std::array<char, 32> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%F %T", &parts)};
}

std::string DetailText(const api::Job& job) {
  if (job.overridden_rows > 0)
    return output::Counted(job.overridden_rows, "row") + " overridden by writes";
  if (job.state != api::JobState::RUNNING) return job.error_message;
  return fmt::format("{} ({:.0f}%)", job.step, job.progress * 100);
}

void PrintJobs(const std::vector<api::Job>& jobs) {
  output::Table table({">ID", "KIND", "COLLECTION", "STATE", ">ROWS", "STARTED", ">TIME", ""});
  for (const api::Job& job : jobs) {
    if (FLAGS_json) ToJson(job).Print();
    table.Add({std::to_string(job.id), NameOf(job.kind),
               job.collection.empty() ? "-" : job.collection, NameOf(job.state),
               output::Grouped(job.rows), LocalTimeText(job.started_at_ms), DurationText(job),
               DetailText(job)});
  }
  if (!FLAGS_json) table.Print();
}

std::string DeedText(const api::Job& job) {
  const std::string name = output::Printable(job.collection);
  const std::string rows = output::Counted(job.rows, "row");
  const std::string points = output::Counted(job.rows, "point");
  switch (NumberOf(job.kind)) {
    case api::JobKind::IMPORT:
      return fmt::format("Imported {} into {}", rows, name);
    case api::JobKind::REBUILD:
      return fmt::format("Rebuilt {} of {}", rows, name);
    case api::JobKind::RESHARD:
      return fmt::format("Resharded {} of {}", points, name);
    case api::JobKind::MOVE:
      return fmt::format("Moved a replica with {} of {}", points, name);
    case api::JobKind::DRAIN:
      return "Drained the node";
    case api::JobKind::REBALANCE:
      return "Rebalanced the cluster";
    default:
      return fmt::format("Finished job {}", job.id);
  }
}

std::string Summary(const api::Job& job) {
  if (job.state != api::JobState::SUCCEEDED) {
    return fmt::format("Started job {}; `gorgeous jobs` shows its progress.", job.id);
  }
  return fmt::format("{} in {}.", DeedText(job), DurationText(job));
}

// Tells the user if the collection still has no centroids. The job has succeeded either way, so an
// error here is ignored.
void NoteMissingCentroids(Client& client, const api::Job& job) {
  if (job.kind != api::JobKind::IMPORT && job.kind != api::JobKind::RESHARD) return;
  const auto collection = client.DescribeCollection(job.collection);
  if (!collection.ok() || !LacksCentroids(*collection)) return;
  output::PrintNote(fmt::format(
      "note: {0} has no centroids, so points are placed by id and a search asks all {1} shards; "
      "they are learned once it has enough distinct points",
      collection->name, collection->config.shards));
}

Result<api::Job> WaitShowingProgress(Client& client, std::int64_t job_id) {
  output::Progress progress;
  return client.WaitForJob(job_id, [&](const api::Job& job) {
    progress.Show(job.step, job.progress);
    return CheckInterrupt();
  });
}

Status Cancel(Client& client) {
  ASSIGN_OR_RETURN(const api::Job job, client.CancelJob(FLAGS_cancel));
  if (job.state == api::JobState::SUCCEEDED || job.state == api::JobState::FAILED) {
    return Error(Code::kFailedPrecondition, "job {} has already {}", job.id, NameOf(job.state));
  }
  PrintJobs({job});
  return {};
}

}  // namespace

Status FollowJob(Client& client, const api::Job& job) {
  const Result<api::Job> ended = FLAGS_detach ? job : WaitShowingProgress(client, job.id);
  if (!ended.ok()) {
    if (!CheckInterrupt().ok()) return AbandonJob(client, job, CheckInterrupt());
    return ended.status();
  }
  if (FLAGS_json) {
    ToJson(*ended).Print();
  } else {
    PrintLine(Summary(*ended));
  }
  if (ended->overridden_rows > 0) {
    output::PrintNote(fmt::format("warning: writes and deletes made during the import overrode {}",
                                  output::Counted(ended->overridden_rows, "row")));
  }
  if (ended->state == api::JobState::SUCCEEDED) NoteMissingCentroids(client, *ended);
  return {};
}

Result<Action> WithJob(std::function<Result<api::Job>(Client&)> start) {
  return WithClient([start = std::move(start)](Client& client) -> Status {
    CatchInterrupts();
    ASSIGN_OR_RETURN(const api::Job job, start(client));
    return FollowJob(client, job);
  });
}

Status AbandonJob(Client& client, const api::Job& job, const Status& cause) {
  const Result<api::Job> cancelled = client.CancelJob(job.id);
  if (!cancelled.ok()) {
    return Error(cause.code(), "{0}; job {1} may go on: end it with `gorgeous jobs --cancel {1}`",
                 cause.message(), job.id);
  }
  if (cancelled->state == api::JobState::SUCCEEDED) {
    return Error(cause.code(), "{}, but job {} had already succeeded", cause.message(), job.id);
  }
  const bool in_steps = job.kind == api::JobKind::DRAIN || job.kind == api::JobKind::REBALANCE;
  return Error(cause.code(), "{}; the {} {}", cause.message(), NameOf(job.kind),
               in_steps ? "keeps the moves that it had finished" : "changed nothing");
}

Result<Action> PrepareJobs(const Operands& operands) {
  if (Given("cancel")) {
    RETURN_IF_ERROR(
        CheckRange("cancel", FLAGS_cancel, 1, std::numeric_limits<std::int64_t>::max()));
    if (operands.empty()) return WithClient(Cancel);
    return Status(Code::kInvalidArgument, "--cancel takes a job's id, and no collection");
  }
  return WithClient([=](Client& client) -> Status {
    ASSIGN_OR_RETURN(const auto jobs, client.ListJobs(operands.empty() ? "" : operands[0]));
    // An unknown collection gets only a note, since one that was dropped may still have jobs to
    // show.
    if (jobs.empty() && !operands.empty()) {
      const Status found = client.DescribeCollection(operands[0]).status();
      if (found.code() == Code::kNotFound) output::PrintNote("note: " + found.message());
    }
    PrintJobs(jobs);
    return {};
  });
}

Result<Action> PrepareRebuild(const Operands& operands) {
  if (Given("shard") && Given("memory")) {
    return Status(Code::kInvalidArgument,
                  "--memory is the whole collection's budget, so it cannot go with --shard");
  }
  api::RebuildRequest request;
  request.collection = operands[0];
  if (Given("shard")) {
    RETURN_IF_ERROR(CheckRange("shard", FLAGS_shard, 0, kMaxShards - 1));
    request.__set_shard(FLAGS_shard);
  }
  if (Given("memory")) {
    ASSIGN_OR_RETURN(const api::MemoryBudget memory, MemoryFromFlag());
    request.__set_memory(memory);
  }
  return WithJob([request](Client& client) mutable -> Result<api::Job> {
    ASSIGN_OR_RETURN(const auto queries, SampleQueriesFromFlag());
    if (queries) request.__set_sample_queries(*queries);
    return client.Rebuild(request);
  });
}

}  // namespace gorgeous::command
