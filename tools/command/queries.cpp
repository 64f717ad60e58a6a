#include "tools/command/queries.h"

#include <algorithm>
#include <limits>
#include <random>

#include "common/vector/hit.h"
#include "tools/command/batches.h"
#include "tools/command/flags.h"
#include "tools/command/read_flags.h"
#include "tools/output/text.h"

namespace gorgeous::command {

Status ForEachQueryBatch(Client& client, const std::string& collection, std::size_t batch_rows,
                         const std::function<Status(std::uint64_t, api::Vectors)>& take) {
  ASSIGN_OR_RETURN(readers::ReadOptions options, ReadOptionsFromFlags());
  FitTo(client, collection, options);
  ASSIGN_OR_RETURN(const auto reader,
                   readers::OpenVectors(FLAGS_queries, readers::Content::kQueries, options));
  const readers::VectorFileInfo& info = reader->info();
  const Space space{.dimension = info.dimension, .type = info.type};
  const std::uint64_t limit =
      Given("limit") ? FLAGS_limit : std::numeric_limits<std::int64_t>::max();
  for (std::uint64_t first = 0; first < limit;) {
    ASSIGN_OR_RETURN(readers::VectorBatch batch, reader->Read(std::min(batch_rows, limit - first)));
    const std::size_t rows = batch.rows;
    if (rows == 0) break;
    RETURN_IF_ERROR(CheckBatch(info, batch, space, "query"));
    RETURN_IF_ERROR(take(first, ToVectors(info, std::move(batch))));
    first += rows;
  }
  PrintWarnings(info);
  return {};
}

Status InQueryFile(const Status& outcome, std::uint64_t first_query) {
  if (outcome.code() != Code::kInvalidArgument || !Given("queries")) return outcome;
  if (first_query == 0) return outcome.In(FLAGS_queries);
  return outcome.In(fmt::format("{}, counting from query {}", FLAGS_queries, first_query));
}

Result<std::optional<api::Vectors>> SampleQueriesFromFlag() {
  constexpr std::size_t kRowsPerRead = 256;
  if (!Given("sample-queries")) return std::optional<api::Vectors>();
  ASSIGN_OR_RETURN(const auto reader,
                   readers::OpenVectors(FLAGS_sample_queries, readers::Content::kQueries));
  const readers::VectorFileInfo& info = reader->info();
  const Space space{.dimension = info.dimension, .type = info.type};
  const std::uint64_t most = MostSampleQueries(space.dimension);
  api::Vectors kept;
  std::uint64_t seen = 0;
  std::mt19937_64 random(1);
  while (true) {
    ASSIGN_OR_RETURN(readers::VectorBatch batch, reader->Read(kRowsPerRead));
    if (batch.rows == 0) break;
    RETURN_IF_ERROR(CheckBatch(info, batch, space, "sample query"));
    const api::Vectors read = ToVectors(info, std::move(batch));
    kept.dimension = read.dimension;
    kept.__set_element_type(read.element_type);
    const std::size_t row_bytes = space.vector_bytes();
    for (std::size_t at = 0; at < read.data.size(); at += row_bytes, ++seen) {
      const std::uint64_t place = seen < most ? seen : random() % (seen + 1);
      if (place < most) kept.data.replace(place * row_bytes, row_bytes, read.data, at, row_bytes);
    }
  }
  PrintWarnings(info);
  if (seen == 0) return Error(Code::kInvalidArgument, "{} holds no queries", FLAGS_sample_queries);
  if (seen > most) {
    output::PrintNote(fmt::format("note: {}: a random {} of its {} queries are used",
                                  FLAGS_sample_queries, output::Grouped(most),
                                  output::Grouped(seen)));
  }
  return std::optional(std::move(kept));
}

Result<api::Vectors> VectorFromFlag() {
  std::string_view text = Trim(FLAGS_vector);
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  api::Vectors vector;
  for (const std::string_view item : Split(text, ',')) {
    // Parse a double, since parsing 1e-50 or 1e50 as a float would fail as out of range.
    ASSIGN_OR_RETURN(const double number, ParseNumber<double>("vector", item));
    const auto value = static_cast<float>(number);
    vector.data.append(reinterpret_cast<const char*>(&value), sizeof(value));
    ++vector.dimension;
  }
  return vector;
}

}  // namespace gorgeous::command
