#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>

#include "common/base/status.h"
#include "thrift/client/client.h"

namespace gorgeous::command {

// Reads the file of --queries, up to --limit. Calls take(number of the first query, batch) with
// checked batches of at most `batch_rows`. An error from `take` ends the reading.
Status ForEachQueryBatch(Client& client, const std::string& collection, std::size_t batch_rows,
                         const std::function<Status(std::uint64_t, api::Vectors)>& take);

// If the server refused a batch as invalid, adds where in --queries that batch starts, since the
// server counts each batch's queries from 0. Other outcomes are returned unchanged.
Status InQueryFile(const Status& outcome, std::uint64_t first_query);

// Reads the file of --sample-queries, or returns nothing without that flag. Of more queries than a
// job takes, it keeps a random choice.
Result<std::optional<api::Vectors>> SampleQueriesFromFlag();

// Reads --vector.
Result<api::Vectors> VectorFromFlag();

}  // namespace gorgeous::command
