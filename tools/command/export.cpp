// The command export.

#include "thrift/api_json.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/interrupt.h"
#include "tools/command/point_text.h"
#include "tools/command/request_flags.h"
#include "tools/output/output_file.h"
#include "tools/output/progress.h"
#include "tools/output/text.h"
#include "tools/readers/formats.h"

namespace gorgeous::command {
namespace {

// The server cuts a page short if it would not fit a reply.
constexpr std::int32_t kPointsPerPage = 4096;

Result<std::int64_t> WritePages(Client& client, api::ScrollPointsRequest request,
                                std::int64_t expected, output::OutputFile& file) {
  output::Progress progress;
  std::int64_t written = 0;
  while (true) {
    ASSIGN_OR_RETURN(const api::ScrollPointsReply page, client.ScrollPoints(request));
    RETURN_IF_ERROR(
        ForEachPoint(page.points, [&](const auto& id, const auto& vector, auto payload) {
          return file.Write(PointJson(id, vector, payload).ToString() + '\n');
        }));
    written += static_cast<std::int64_t>(page.points.ids.size());
    RETURN_IF_ERROR(CheckInterrupt());
    if (!page.__isset.next_after) return written;
    request.__set_after(page.next_after);
    progress.Show("wrote " + output::Counted(written, "point"),
                  1.0 * written / std::max<std::int64_t>(expected, 1));
  }
}

Status Export(Client& client, api::ScrollPointsRequest request, const std::string& path) {
  ASSIGN_OR_RETURN(const api::CollectionInfo collection,
                   client.DescribeCollection(request.collection));
  // An alias may be switched between two pages.
  request.collection = collection.name;
  CatchInterrupts();
  ASSIGN_OR_RETURN(const auto file, output::OutputFile::Create(path));
  ASSIGN_OR_RETURN(const std::int64_t points,
                   WritePages(client, std::move(request), collection.points, *file));
  RETURN_IF_ERROR(file->Commit());
  if (file->is_standard_output()) return {};
  output::PrintLine(FLAGS_json ? JsonObject().Add("exported", points).ToString()
                               : fmt::format("Exported {} to {}.", output::Counted(points, "point"),
                                             output::Printable(path)));
  return {};
}

}  // namespace

Result<Action> PrepareExport(const Operands& operands) {
  if (operands[1].empty() || readers::HasBinaryExtension(operands[1])) {
    return Error(Code::kInvalidArgument,
                 "export writes JSON Lines, so '{}' is no fit name: use one like points.jsonl",
                 operands[1]);
  }
  ASSIGN_OR_RETURN(auto request, FilteredRequestFromFlags<api::ScrollPointsRequest>(operands[0]));
  request.__set_limit(kPointsPerPage);
  request.__set_with_vectors(!FLAGS_no_vectors);
  return WithClient([=](Client& client) { return Export(client, request, operands[1]); });
}

}  // namespace gorgeous::command
