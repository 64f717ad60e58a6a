#include "thrift/client/collection_pin.h"

#include "common/rpc/quote.h"

namespace gorgeous {

Result<std::string> CollectionPin::Name() {
  RETURN_IF_ERROR(Verify());
  if (!id_) {
    ASSIGN_OR_RETURN(const api::CollectionInfo found, client_.DescribeCollection(name_, timeout_));
    name_ = found.name;
    id_ = found.collection_id;
  }
  return name_;
}

Status CollectionPin::Verify() const {
  if (!id_) return {};
  const Result<api::CollectionInfo> found = client_.DescribeCollection(name_, timeout_);
  if (found.ok() ? found->collection_id == *id_ : found.status().code() != Code::kNotFound) {
    return found.status();
  }
  return Error(Code::kNotFound, "the collection {} was dropped while it was in use",
               rpc::Quote(name_));
}

}  // namespace gorgeous
