// The commands backup and restore.

#include <fmt/chrono.h>
#include <gflags/gflags.h>

#include <algorithm>
#include <chrono>
#include <ctime>
#include <thread>

#include "common/base/byte_size.h"
#include "thrift/api_json.h"
#include "tools/backup/reader.h"
#include "tools/backup/writer.h"
#include "tools/command/commands.h"
#include "tools/command/config_flags.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/interrupt.h"
#include "tools/command/jobs.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"

DEFINE_bool(verify_only, false, "Only verify the backup, which needs no cluster");

namespace gorgeous::command {
namespace {

constexpr int kMaxBackupTries = 3;
// The pause before another try, in which the coordinator can notice what has failed.
constexpr std::chrono::seconds kBackupRetryDelay{1};

std::string MomentText(const backup::Manifest& manifest) {
  const std::time_t seconds = manifest.taken_at_ms / 1000;
  std::tm parts{};
  if (gmtime_r(&seconds, &parts) == nullptr) return "an unknown time";
  return fmt::format("{:%F %T} UTC", parts);
}

JsonObject BackupJson(const std::string& collection, const backup::Manifest& manifest,
                      std::uint64_t size_bytes) {
  return JsonObject()
      .Add("collection", collection)
      .Add("points", manifest.points())
      .Add("taken_at_ms", manifest.taken_at_ms)
      .Add("size_bytes", size_bytes);
}

void PrintSummary(const JsonObject& json, const std::string& text) {
  if (FLAGS_json) return json.Print();
  output::PrintLine(output::Printable(text));
}

Result<api::BeginBackupReply> BeginBackup(Client& client, const std::string& name,
                                          const backup::Writer& writer) {
  RETURN_IF_ERROR(client.AwaitAbandonedJob(name, CheckInterrupt));
  RETURN_IF_ERROR(CheckInterrupt());
  api::BeginBackupRequest request;
  request.collection = name;
  ASSIGN_OR_RETURN(const std::vector<std::int64_t> known, writer.KnownParts());
  request.__set_known_parts(known);
  return client.BeginBackup(request);
}

Result<backup::Written> CopyParts(Client& client, const api::BeginBackupReply& begun,
                                  backup::Writer& writer) {
  double all_rows = 0;
  for (const api::BackupPart& part : begun.parts) all_rows += static_cast<double>(part.rows);
  double rows_read = 0;
  output::Progress progress;
  return writer.Write(begun, [&](api::ReadBackupRequest request) -> Result<backup::Page> {
    RETURN_IF_ERROR(CheckInterrupt());
    progress.Show(request.__isset.with_points ? "verifying kept points" : "copying points",
                  std::min(rows_read / all_rows, 1.0));
    request.job_id = begun.job.id;
    ASSIGN_OR_RETURN(backup::Page page, client.ReadBackup(request));
    rows_read += page.rows;
    return page;
  });
}

// Takes the backup. After a failure that another replica or coordinator may not have, it starts
// over with a new snapshot.
Result<backup::Written> WriteBackup(Client& client, const std::string& name,
                                    backup::Writer& writer) {
  for (int tries = 1;; ++tries) {
    ASSIGN_OR_RETURN(const api::BeginBackupReply begun, BeginBackup(client, name, writer));
    Result<backup::Written> written = CopyParts(client, begun, writer);
    if (written.ok()) {
      const Status finished = client.FinishBackup(begun.job.id).status();
      if (!finished.ok()) {
        written->notes.push_back("the backup is whole, but its job failed: " + finished.message());
      }
      return written;
    }
    const Status& cause = written.status();
    const Status abandoned = AbandonJob(client, begun.job, cause);
    const bool may_pass =
        cause.retryable() || (cause.code() == Code::kCorruption && begun.config.replicas > 1);
    if (!may_pass || tries == kMaxBackupTries) return abandoned;
    output::PrintNote("starting over: " + cause.message());
    std::this_thread::sleep_for(kBackupRetryDelay);
  }
}

Status Backup(Client& client, const std::string& name, const std::string& folder) {
  RETURN_IF_ERROR(client.DescribeCollection(name).status());
  CatchInterrupts();
  ASSIGN_OR_RETURN(const auto writer, backup::Writer::Open(folder));
  ASSIGN_OR_RETURN(const backup::Written written, WriteBackup(client, name, *writer));
  for (const std::string& note : written.notes) output::PrintNote("note: " + note);
  const backup::Manifest& manifest = written.manifest;
  PrintSummary(
      BackupJson(manifest.collection, manifest, written.copied_bytes + written.reused_bytes)
          .Add("copied_bytes", written.copied_bytes)
          .Add("reused_bytes", written.reused_bytes),
      fmt::format("Backed up {} of {} to {}: copied {}, reused {}.",
                  output::Counted(manifest.points(), "point"), manifest.collection, folder,
                  FormatByteSize(written.copied_bytes), FormatByteSize(written.reused_bytes)));
  return {};
}

// Reads the whole backup to verify it, and returns its size.
Result<std::uint64_t> VerifyBackup(const backup::Reader& reader) {
  output::Progress progress;
  return reader.Read([&](const api::Points&, double done) {
    progress.Show("verifying the backup", done);
    return CheckInterrupt();
  });
}

Status VerifyOnly(const std::string& folder) {
  ASSIGN_OR_RETURN(const backup::Reader reader, backup::Reader::Open(folder));
  ASSIGN_OR_RETURN(const std::uint64_t size_bytes, VerifyBackup(reader));
  const backup::Manifest& manifest = reader.manifest();
  PrintSummary(BackupJson(manifest.collection, manifest, size_bytes),
               fmt::format("The backup is sound: {} of {} as of {}, in {}.",
                           output::Counted(manifest.points(), "point"), manifest.collection,
                           MomentText(manifest), FormatByteSize(size_bytes)));
  return {};
}

// Returns the backup's settings, except those that flags have `asked` to change or that the cluster
// cannot meet.
Result<api::CollectionConfig> ConfigToRestore(Client& client, api::CollectionConfig config,
                                              const api::CollectionConfig& asked) {
  if (asked.__isset.shards) config.shards = asked.shards;
  if (asked.__isset.partitioning) config.partitioning = asked.partitioning;
  if (asked.__isset.memory) config.memory = asked.memory;
  if (asked.__isset.replicas) {
    config.replicas = asked.replicas;
    return config;
  }
  ASSIGN_OR_RETURN(const api::ClusterStatusReply status, client.ClusterStatus());
  const auto open = std::ranges::count_if(
      status.nodes, [](const api::NodeInfo& node) { return node.live && !node.drained; });
  if (open > 0 && open < config.replicas) {
    output::PrintNote(fmt::format(
        "note: the backup had {} replicas, but this cluster can hold only {}; with more nodes, "
        "`gorgeous reshard --replicas {}` adds the rest",
        config.replicas, open, config.replicas));
    config.replicas = static_cast<std::int32_t>(open);
  }
  return config;
}

// Returns the job once it has succeeded, or with --detach once it has all the points.
Result<api::Job> LoadBackup(Client& client, const backup::Reader& reader, std::int64_t job_id) {
  output::Progress progress;
  api::ImportBatchRequest batch;
  batch.job_id = job_id;
  batch.__isset.ids = batch.__isset.payloads = true;
  const auto send = [&](api::Points points, double done) -> Status {
    RETURN_IF_ERROR(CheckInterrupt());
    if (points.ids.empty()) return {};
    batch.ids = std::move(points.ids);
    batch.vectors = std::move(points.vectors);
    batch.payloads = std::move(points.payloads);
    ASSIGN_OR_RETURN(batch.first_row, client.ImportBatch(batch));
    progress.Show("sent " + output::Counted(batch.first_row, "point"), done);
    return {};
  };
  RETURN_IF_ERROR(reader.Read(send).status());
  ASSIGN_OR_RETURN(api::Job job, client.FinishImport(job_id));
  if (FLAGS_detach) return job;
  return client.WaitForJob(job_id, [&](const api::Job& running) {
    progress.Show(running.step, running.progress);
    return CheckInterrupt();
  });
}

Status Restore(Client& client, const std::string& name, const std::string& folder,
               const api::CollectionConfig& asked) {
  ASSIGN_OR_RETURN(const backup::Reader reader, backup::Reader::Open(folder));
  const backup::Manifest& manifest = reader.manifest();
  // An abandoned restore has the name until its job ends. If the job runs on, the name is taken.
  Status awaited = client.AwaitAbandonedJob(name);
  if (awaited.retryable()) return awaited;
  // The import would refuse an existing name too, but only after the whole backup had been
  // verified.
  Status existing = client.DescribeCollection(name).status();
  if (existing.ok()) {
    return Error(Code::kAlreadyExists, "'{}' already exists: restore under another name", name);
  }
  if (existing.code() != Code::kNotFound) return existing;
  CatchInterrupts();
  ASSIGN_OR_RETURN(const std::uint64_t size_bytes, VerifyBackup(reader));

  api::BeginImportRequest request;
  request.collection = name;
  ASSIGN_OR_RETURN(const auto config, ConfigToRestore(client, manifest.config, asked));
  request.__set_create_config(config);
  request.__set_only_if_new(true);
  request.__set_expected_rows(manifest.points());
  ASSIGN_OR_RETURN(const api::BeginImportReply begun, client.BeginImport(request));
  const Result<api::Job> job = LoadBackup(client, reader, begun.job.id);
  if (!job.ok()) return AbandonJob(client, begun.job, job.status());

  const std::string what = fmt::format(
      "{} as of {} into {}, with {} and {}", output::Counted(manifest.points(), "point"),
      MomentText(manifest), name, output::Counted(config.shards, "shard"),
      output::Counted(config.replicas, "replica"));
  PrintSummary(BackupJson(name, manifest, size_bytes)
                   .Add("shards", config.shards)
                   .Add("replicas", config.replicas)
                   .Add("job", ToJson(*job)),
               job->state == api::JobState::SUCCEEDED
                   ? fmt::format("Restored {}.", what)
                   : fmt::format("Job {} is restoring {}; `gorgeous jobs` shows its progress.",
                                 job->id, what));
  return {};
}

Status CheckFolderIsNamed(const std::string& folder) {
  if (!folder.empty() && folder != "-") return {};
  return Error(Code::kInvalidArgument, "a backup is a folder, so DIR cannot be '{}'", folder);
}

}  // namespace

Result<Action> PrepareBackup(const Operands& operands) {
  RETURN_IF_ERROR(CheckFolderIsNamed(operands[1]));
  return WithClient([=](Client& client) { return Backup(client, operands[0], operands[1]); });
}

Result<Action> PrepareRestore(const Operands& operands) {
  RETURN_IF_ERROR(CheckFolderIsNamed(operands[1]));
  api::CollectionConfig asked;
  RETURN_IF_ERROR(SetPlacement(asked));
  if (Given("memory")) {
    ASSIGN_OR_RETURN(const api::MemoryBudget memory, MemoryFromFlag());
    asked.__set_memory(memory);
  }
  if (FLAGS_verify_only) return Action([=] { return VerifyOnly(operands[1]); });
  return WithClient(
      [=](Client& client) { return Restore(client, operands[0], operands[1], asked); });
}

}  // namespace gorgeous::command
