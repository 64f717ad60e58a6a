// The command export.

#include <filesystem>

#include "common/base/json_object.h"
#include "thrift/convert.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/export_files.h"
#include "tools/command/interrupt.h"
#include "tools/command/point_text.h"
#include "tools/command/request_flags.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

// The server cuts a page short if it would not fit a reply.
constexpr std::int32_t kPointsPerPage = 4096;

Status WritePages(Client& client, api::ScrollPointsRequest request, std::int64_t expected,
                  ExportFiles& files) {
  output::Progress progress;
  while (true) {
    ASSIGN_OR_RETURN(const api::ScrollPointsReply page, client.ScrollPoints(request));
    RETURN_IF_ERROR(ForEachPoint(page.points, std::bind_front(&ExportFiles::Write, &files)));
    RETURN_IF_ERROR(CheckInterrupt());
    if (!page.__isset.next_after) return {};
    request.__set_after(page.next_after);
    progress.Show("wrote " + output::Counted(files.written(), "point"),
                  1.0 * files.written() / std::max<std::int64_t>(expected, 1));
  }
}

Result<std::int64_t> CountWanted(Client& client, const api::ScrollPointsRequest& scroll) {
  api::CountPointsRequest count;
  count.collection = scroll.collection;
  if (scroll.__isset.filter) count.__set_filter(scroll.filter);
  if (scroll.__isset.timeout_ms) count.__set_timeout_ms(scroll.timeout_ms);
  return client.CountPoints(count);
}

Status Export(Client& client, api::ScrollPointsRequest request, const std::string& path,
              const readers::Format& format) {
  ASSIGN_OR_RETURN(const api::CollectionInfo collection,
                   client.DescribeCollection(request.collection));
  ASSIGN_OR_RETURN(const Space space, SpaceOf(collection.config));
  // Between two pages an alias could be switched, or the name pass to a new collection.
  request.collection = collection.name;
  request.__set_collection_id(collection.collection_id);
  ASSIGN_OR_RETURN(const std::int64_t rows,
                   format.is_matrix() ? CountWanted(client, request) : Result(collection.points));
  CatchInterrupts();
  ASSIGN_OR_RETURN(ExportFiles files, ExportFiles::Create(path, format, space, rows));
  RETURN_IF_ERROR(WritePages(client, std::move(request), rows, files));
  RETURN_IF_ERROR(files.Commit());
  if (files.lost_metadata()) {
    output::PrintNote(
        "warning: the file holds only vectors: --metadata FILE keeps the ids and payloads");
  }
  if (files.uses_standard_output()) return {};
  output::PrintLine(FLAGS_json ? JsonObject().Add("exported", files.written()).ToString()
                               : fmt::format("Exported {} to {}.",
                                             output::Counted(files.written(), "point"),
                                             output::Printable(path)));
  return {};
}

Status CheckExportFlags(const std::string& path, const readers::Format& format) {
  if (format.is_matrix() && FLAGS_no_vectors) {
    return Error(Code::kInvalidArgument, "{} holds only vectors, so leave out --no-vectors",
                 format.name);
  }
  if (!Given("metadata")) return {};
  if (!format.is_matrix()) {
    return {Code::kInvalidArgument,
            "JSON Lines hold their own ids and payloads: leave out --metadata"};
  }
  const auto whole = [](const std::string& name) {
    std::error_code ignored;
    return std::filesystem::weakly_canonical(std::filesystem::path(".") / name, ignored);
  };
  const auto side = readers::FormatOfPath(FLAGS_metadata);
  if (side.ok() && side->family >= readers::Family::kJson && whole(path) != whole(FLAGS_metadata)) {
    return {};
  }
  return {Code::kInvalidArgument,
          "--metadata needs a name of its own for JSON Lines, like ids.jsonl"};
}

}  // namespace

Result<Action> PrepareExport(const Operands& operands) {
  ASSIGN_OR_RETURN(const readers::Format format, ExportFormat(operands[1]));
  RETURN_IF_ERROR(CheckExportFlags(operands[1], format));
  ASSIGN_OR_RETURN(auto request, FilteredRequestFromFlags<api::ScrollPointsRequest>(operands[0]));
  request.__set_limit(kPointsPerPage);
  request.__set_with_vectors(!FLAGS_no_vectors);
  return WithClient([=](Client& client) { return Export(client, request, operands[1], format); });
}

}  // namespace gorgeous::command
