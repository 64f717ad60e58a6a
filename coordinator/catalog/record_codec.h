#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "coordinator/catalog/records.h"

// The catalog's records as keys and values. docs/catalog.md lists the keys, and
// thrift/catalog_records.thrift the fields. Decoders also read the values of release 0.1.0, and
// refuse a record whose fields make no sense.
namespace gorgeous::coordinator {

// The first byte of a key. The cluster's sorts first, so a reader meets the feature level before
// any record that it might not understand.
enum class RecordKind : char {
  kCluster = '!',
  kAlias = 'a',
  kCollection = 'c',
  kDeletions = 'd',
  kHistory = 'h',
  kJob = 'j',
  kNode = 'n',
  kRouter = 'r',
};

inline RecordKind KindOfKey(std::string_view key) {
  return static_cast<RecordKind>(key.empty() ? '\0' : key[0]);
}

// Aliases and collections are known by their names, the cluster and the history by their kinds
// alone, and all other records by a number.
std::string RecordKey(RecordKind kind, std::string_view name = {});
std::string RecordKey(RecordKind kind, std::int64_t number);
Result<std::int64_t> NumberInKey(std::string_view key);

std::string Encode(const ClusterRecord& cluster);
Result<ClusterRecord> DecodeCluster(std::string_view value);

std::string Encode(const History& history);
Result<History> DecodeHistory(std::string_view value);

// The router is stored apart (router_store.h), so a decoded collection has only its id.
std::string Encode(const Collection& collection);
Result<Collection> DecodeCollection(std::string_view value);

// An alias's value names its collection.
std::string EncodeAlias(const std::string& collection);
Result<std::string> DecodeAlias(std::string_view value);

std::string Encode(const Job& job);
Result<Job> DecodeJob(std::string_view value);

std::string Encode(const NodeRecord& node);
Result<NodeRecord> DecodeNode(std::string_view value);

std::string Encode(const DeletionsByNode& by_node);
Result<DeletionsByNode> DecodeDeletions(std::string_view value);

}  // namespace gorgeous::coordinator
