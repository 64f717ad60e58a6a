#pragma once

#include <cstdint>
#include <string>

#include "common/db/database.h"
#include "coordinator/records.h"

// The catalog's keys and the changes that store its records, for the files that define Catalog.
namespace gorgeous::coordinator {

// The first byte of a key.
inline constexpr char kClusterKind = '!';
inline constexpr char kAliasKind = 'a';
inline constexpr char kCollectionKind = 'c';
inline constexpr char kDropsKind = 'd';
inline constexpr char kJobKind = 'j';
inline constexpr char kNodeKind = 'n';
inline constexpr char kRouterKind = 'r';

inline std::string CollectionKey(const std::string& name) { return kCollectionKind + name; }
inline std::string AliasKey(const std::string& alias) { return kAliasKind + alias; }
std::string KeyOf(char kind, std::int64_t id);

db::Change PutCluster(std::int64_t cluster_id, std::int64_t term, std::int64_t last_job_id);
db::Change PutAlias(const std::string& alias, const std::string& collection);
db::Change Put(const Collection& collection);
db::Change Put(const Job& job);
db::Change Put(std::int64_t node_id, const NodeRecord& node);
// Erases the record if there are none.
db::Change Put(std::int64_t record, const DropsByNode& drops);
void AddDrop(const Collection& collection, db::Changes& changes);

std::int64_t NowMs();

}  // namespace gorgeous::coordinator
