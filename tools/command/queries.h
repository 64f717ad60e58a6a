#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include "common/base/status.h"
#include "thrift/client/client.h"

namespace gorgeous::command {

// Reads --queries, up to --limit, and passes on checked batches of at most `batch_rows` with the
// number of their first query. Errors from `take` end the reading.
Status ForEachQueryBatch(Client& client, const std::string& collection, std::size_t batch_rows,
                         const std::function<Status(std::uint64_t, api::Vectors)>& take);

// Says where in --queries a batch starts if the server refused it, since the server counts each
// batch's queries from 0. Other outcomes stay as they are.
Status InQueryFile(const Status& outcome, std::uint64_t first_query);

// Reads --vector.
Result<api::Vectors> VectorFromFlag();

}  // namespace gorgeous::command
