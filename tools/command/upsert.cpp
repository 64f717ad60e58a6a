// The command upsert.

#include <chrono>
#include <filesystem>
#include <optional>
#include <thread>

#include "common/base/clock.h"
#include "common/base/duration.h"
#include "common/base/json_object.h"
#include "thrift/client/collection_pin.h"
#include "thrift/convert.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/interrupt.h"
#include "tools/command/read_flags.h"
#include "tools/command/request_flags.h"
#include "tools/command/side_file.h"
#include "tools/command/write_batch.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"
#include "tools/readers/input.h"

namespace gorgeous::command {
namespace {

using output::Counted;

// How long the lines of a slow pipe wait for more to fill their batch.
constexpr std::chrono::milliseconds kLinger{500};
// The pause before repeating an overloaded write, on top of the client's own pauses.
constexpr std::chrono::milliseconds kOverloadPause{200};
constexpr std::chrono::hours kMaxOverloadTimeout{24};

// Whether the code means that the cluster refused the request before applying any of it.
bool IsRefusal(Code code) {
  return code == Code::kInvalidArgument || code == Code::kLimitExceeded ||
         code == Code::kUnauthenticated || code == Code::kPermissionDenied;
}

struct UpsertPlan {
  // The template of each request: it has every field but the points.
  api::UpsertPointsRequest request;
  std::string path;
  readers::ReadOptions options;
  std::chrono::milliseconds overload_timeout{0};
};

class Upserter {
 public:
  Upserter(Client& client, std::optional<CollectionPin> pin, UpsertPlan plan,
           std::unique_ptr<readers::PointReader> file, std::optional<SideFile> side)
      : client_(client),
        pin_(std::move(pin)),
        plan_(std::move(plan)),
        file_(std::move(file)),
        side_(std::move(side)) {}

  // Writes the whole file. An error says how much of it was written.
  Status Run(const WriteBatch& empty) {
    const Status outcome = WriteAll(empty);
    PrintWarnings(file_->notes());
    if (outcome.ok()) return {};
    const Status cause = CheckInterrupt().ok() ? outcome : CheckInterrupt();
    return Error(cause.code(), "{}; {}", cause.message(), WhatWasWritten());
  }

  void PrintSummary() const {
    std::string text = "Upserted " + Counted(upserted_, "point");
    if (payloads_set_ + skipped_ > 0) text += " and set " + Counted(payloads_set_, "payload");
    JsonObject json;
    json.Add("upserted", upserted_).Add("payloads_set", payloads_set_).Add("skipped", skipped_);
    output::PrintLine(FLAGS_json ? json.ToString() : text + ".");
    if (skipped_ == 0) return;
    output::PrintNote(
        fmt::format("warning: skipped {} whose id names no point", Counted(skipped_, "payload")));
  }

 private:
  Status WriteAll(const WriteBatch& empty) {
    output::Progress progress;
    while (true) {
      WriteBatch batch = empty;
      RETURN_IF_ERROR(Fill(batch));
      RETURN_IF_ERROR(CheckInterrupt());
      if (pin_) {
        // This also verifies the collection after the last batch.
        ASSIGN_OR_RETURN(plan_.request.collection, pin_->Name());
      }
      if (batch.points() == 0) return {};
      const Status sent = Send(batch, progress);
      RETURN_IF_ERROR(
          sent.In(fmt::format("{}: {}s {} to {}", file_->notes().name, file_->notes().unit,
                              batch.first_place(), batch.last_place())));
      written_ += batch.points();
      last_written_place_ = batch.last_place();
      outcome_unknown_ = false;
      progress.Show("wrote " + Counted(written_, "point"), file_->progress());
    }
  }

  Status Fill(WriteBatch& batch) {
    readers::Deadline deadline;
    while (!batch.full()) {
      auto read = file_->Next(deadline);
      if (read.status().code() == Code::kDeadlineExceeded) break;
      ASSIGN_OR_RETURN(std::optional<readers::Point> point, std::move(read));
      if (!point)
        return side_ && !std::exchange(side_checked_, true) ? side_->CheckNoneLeft() : Status();
      if (!deadline) deadline = Clock::now() + kLinger;
      if (side_) RETURN_IF_ERROR(Join(*side_, *point));
      RETURN_IF_ERROR(batch.Add(file_->notes(), *std::move(point)));
    }
    return {};
  }

  Status Join(SideFile& side, readers::Point& point) const {
    RETURN_IF_ERROR(
        side.CheckNoOverlap(file_->notes(), point.id.has_value(), point.payload.has_value()));
    ASSIGN_OR_RETURN(readers::Point record, side.Next());
    if (record.id) point.id = std::move(record.id);
    point.payload = std::move(record.payload);
    return {};
  }

  Status Send(WriteBatch& batch, output::Progress& progress) {
    api::UpsertPointsRequest points = plan_.request;
    api::SetPayloadsRequest payloads;
    payloads.collection = points.collection;
    if (points.__isset.timeout_ms) payloads.__set_timeout_ms(points.timeout_ms);
    for (WriteBatch::Step& step : batch.steps()) {
      points.points = std::move(step.points);
      if (!points.points.ids.empty()) {
        RETURN_IF_ERROR(
            RetryWhileOverloaded(progress, [&] { return client_.UpsertPoints(points); }));
        upserted_ += std::ssize(points.points.ids);
      }
      payloads.ids = std::move(step.payload_ids);
      payloads.payloads = std::move(step.payloads);
      if (payloads.ids.empty()) continue;
      RETURN_IF_ERROR(RetryWhileOverloaded(progress, [&]() -> Status {
        ASSIGN_OR_RETURN(const std::int64_t updated, client_.SetPayloads(payloads));
        payloads_set_ += updated;
        skipped_ += std::ssize(step.distinct_payload_ids) - updated;
        return {};
      }));
    }
    return {};
  }

  // Repeats a write while the cluster refuses it as overloaded, for up to --patience.
  Status RetryWhileOverloaded(output::Progress& progress, const std::function<Status()>& write) {
    const Clock::time_point deadline = Clock::now() + plan_.overload_timeout;
    while (true) {
      Status outcome = write();
      outcome_unknown_ = outcome_unknown_ || !IsRefusal(outcome.code());
      if (outcome.code() != Code::kOverloaded || Clock::now() >= deadline) return outcome;
      RETURN_IF_ERROR(CheckInterrupt());
      progress.Show(
          fmt::format("wrote {}; waiting for the cluster to catch up", Counted(written_, "point")),
          file_->progress());
      std::this_thread::sleep_for(kOverloadPause);
    }
  }

  std::string WhatWasWritten() const {
    if (written_ == 0 && !outcome_unknown_) return "nothing was written";
    std::string text = fmt::format("{} {} already written", Counted(written_, "point"),
                                   written_ == 1 ? "was" : "were");
    if (written_ > 0)
      text += fmt::format(", through {} {}", file_->notes().unit, last_written_place_);
    if (outcome_unknown_) text += ", and the next batch may be in part";
    return text + ": it is safe to upsert the whole file again";
  }

  Client& client_;
  std::optional<CollectionPin> pin_;
  UpsertPlan plan_;
  std::unique_ptr<readers::PointReader> file_;
  std::optional<SideFile> side_;
  bool side_checked_ = false;
  std::int64_t upserted_ = 0;
  std::int64_t payloads_set_ = 0;
  std::int64_t skipped_ = 0;
  // The points in the batches that were written in full.
  std::int64_t written_ = 0;
  std::uint64_t last_written_place_ = 0;
  // Whether the batch after those has an unknown outcome: some of it may have been written.
  bool outcome_unknown_ = false;
};

// A pipe may bring changes for days, so its writes follow an alias as a client's would.
std::optional<CollectionPin> PinFor(Client& client, const api::CollectionInfo& collection,
                                    const UpsertPlan& plan) {
  std::error_code ignored;
  const bool is_file = plan.path != "-" && std::filesystem::is_regular_file(plan.path, ignored);
  if (!is_file && collection.name != plan.request.collection) return std::nullopt;
  return CollectionPin(client, collection);
}

Status Upsert(Client& client, UpsertPlan plan) {
  ASSIGN_OR_RETURN(const api::CollectionInfo collection,
                   client.DescribeCollection(plan.request.collection));
  ASSIGN_OR_RETURN(const Space space, SpaceOf(collection.config));
  FitTo(collection.config, plan.options);
  ASSIGN_OR_RETURN(std::optional<SideFile> side, SideFile::FromFlags(plan.options));
  const bool side_has_ids = side && side->ids() != readers::FileIds::kNone;
  const auto content = side_has_ids ? readers::Content::kPoints : readers::Content::kChanges;
  ASSIGN_OR_RETURN(readers::Input input, readers::Input::Open(plan.path, content, plan.options));
  ASSIGN_OR_RETURN(auto file, std::move(input).Points());
  // JSON prints nothing here: its form is unknown until the first record, and a pipe may be slow to
  // bring that.
  PrintUnderstood(file->notes());
  if (side) PrintUnderstood(side->notes());
  CatchInterrupts();
  Upserter upserter(client, PinFor(client, collection, plan), plan, std::move(file),
                    std::move(side));
  RETURN_IF_ERROR(upserter.Run(WriteBatch(collection.config, space)));
  upserter.PrintSummary();
  return {};
}

}  // namespace

Result<Action> PrepareUpsert(const Operands& operands) {
  UpsertPlan plan{.path = operands[1]};
  RETURN_IF_ERROR(SideFile::CheckFlags(std::span(operands).subspan(1)));
  ASSIGN_OR_RETURN(plan.options, ReadOptionsFromFlags());
  const auto format =
      Given("format") ? readers::FormatNamed(FLAGS_format) : readers::FormatOfPath(plan.path);
  if (format.ok() && format->is_matrix() && !Given("metadata")) {
    return Error(Code::kInvalidArgument,
                 "{} has no ids: give them with --metadata, or add its rows with `gorgeous import`",
                 plan.path);
  }
  ASSIGN_OR_RETURN(plan.request, RequestFromFlags<api::UpsertPointsRequest>(operands[0]));
  const auto timeout = ParseDuration(FLAGS_patience, kMaxOverloadTimeout);
  RETURN_IF_ERROR(timeout.status().In(OriginOf("patience")));
  plan.overload_timeout = *timeout;
  return WithClient([plan](Client& client) { return Upsert(client, plan); });
}

}  // namespace gorgeous::command
