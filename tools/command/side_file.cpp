#include "tools/command/side_file.h"

#include <algorithm>

#include "tools/command/flags.h"
#include "tools/command/read_flags.h"
#include "tools/output/text.h"
#include "tools/readers/input.h"

namespace gorgeous::command {
namespace {

const char* SideFlag() { return Given("metadata") ? "metadata" : "payloads"; }
const std::string& SidePath() { return Given("metadata") ? FLAGS_metadata : FLAGS_payloads; }
std::string_view SideNoun() { return Given("metadata") ? "record" : "payload"; }

}  // namespace

Status SideFile::CheckFlags(std::span<const std::string> paths) {
  if (Given("metadata") && Given("payloads")) {
    return {Code::kInvalidArgument, "give only one of --metadata and --payloads"};
  }
  if (std::ranges::count(paths, "-") + int{SidePath() == "-"} > 1) {
    return {Code::kInvalidArgument, "standard input can stand for only one file"};
  }
  return {};
}

Result<std::optional<SideFile>> SideFile::FromFlags(readers::ReadOptions& options) {
  if (!Given(SideFlag())) return std::optional<SideFile>();
  const auto content =
      Given("metadata") ? readers::Content::kMetadata : readers::Content::kPayloads;
  readers::ReadOptions ours = ForSecondFile(options);
  (Given("metadata") ? options : ours).id_column.clear();
  options.payload_columns = options.text_columns = "";
  ASSIGN_OR_RETURN(readers::Input input, readers::Input::Open(SidePath(), content, ours));
  ASSIGN_OR_RETURN(auto reader, std::move(input).Points());
  ASSIGN_OR_RETURN(const readers::Point* const first, reader->Peek());
  const readers::FileIds ids = first != nullptr ? IdsOf(*first) : readers::FileIds::kNone;
  return std::optional(SideFile(std::move(reader), ids));
}

Status SideFile::CheckNoOverlap(const readers::FileNotes& main, bool has_ids,
                                bool has_payloads) const {
  if (!has_payloads && (!has_ids || ids_ == readers::FileIds::kNone)) return {};
  return Error(Code::kInvalidArgument, "{} has {} of its own, so it cannot take --{}", main.name,
               has_payloads ? "payloads" : "ids", SideFlag());
}

Result<readers::Point> SideFile::Next() {
  ASSIGN_OR_RETURN(std::optional<readers::Point> record, reader_->Next());
  if (!record) {
    return Error(Code::kInvalidArgument,
                 "{} ends after {}, but there are more vectors: in JSON, write null for each that "
                 "has none; in a table without a header, give --header no",
                 notes().name, output::Counted(records_, SideNoun()));
  }
  RETURN_IF_ERROR(notes().At(record->place, CheckIdsAlike(*record, ids_)));
  ++records_;
  return *std::move(record);
}

Status SideFile::CheckNoneLeft() {
  ASSIGN_OR_RETURN(const std::optional<readers::Point> record, reader_->Next());
  if (record) {
    return notes().At(record->place, Error(Code::kInvalidArgument,
                                           "there are more {}s than the {}: if a table's first "
                                           "line is its header, give --header yes",
                                           SideNoun(), output::Counted(records_, "vector")));
  }
  PrintWarnings(notes());
  return {};
}

}  // namespace gorgeous::command
