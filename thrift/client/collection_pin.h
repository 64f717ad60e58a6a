#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "thrift/client/client.h"

namespace gorgeous {

// Keeps work that takes several requests with one collection. Requests name their collection, and
// between two of them an alias may be switched, or the collection dropped and its name taken again.
// The pin follows no such switch, and notices the drop. It cannot undo a write that was on its way
// as the name passed to a new collection, but the work then fails.
class CollectionPin {
 public:
  // `name` may be an alias. `client` must outlive the pin, whose own requests have `timeout`, as in
  // Client::DescribeCollection.
  CollectionPin(Client& client, std::string name, std::chrono::milliseconds timeout = {})
      : client_(client), name_(std::move(name)), timeout_(timeout) {}
  CollectionPin(Client& client, const api::CollectionInfo& collection)
      : client_(client), name_(collection.name), id_(collection.collection_id) {}

  // Returns the name for the next request. The first call looks it up, and later ones Verify.
  Result<std::string> Name();

  // Fails with kNotFound if the collection has been dropped. Call it after the last request. It
  // does nothing if the collection was never looked up.
  Status Verify() const;

 private:
  Client& client_;
  std::string name_;
  std::chrono::milliseconds timeout_{0};
  std::optional<std::int64_t> id_;
};

}  // namespace gorgeous
