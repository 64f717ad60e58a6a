#include "coordinator/catalog/catalog_edit.h"

#include "coordinator/catalog/record_codec.h"

namespace gorgeous::coordinator {

void CatalogEdit::PutHistory(const History& history) {
  changes_.push_back(db::Change::Put(RecordKey(RecordKind::kHistory), Encode(history)));
}

void CatalogEdit::PutCollection(const Collection& collection) {
  changes_.push_back(
      db::Change::Put(RecordKey(RecordKind::kCollection, collection.name), Encode(collection)));
}

void CatalogEdit::EraseCollection(const Collection& collection) {
  changes_.push_back(db::Change::Erase(RecordKey(RecordKind::kCollection, collection.name)));
  DeletionsByNode by_node;
  for (const Shard& shard : collection.shards) {
    for (const Replica& replica : shard.replicas) by_node[replica.node_id] = {{collection.id}};
  }
  AddDeletions(by_node);
}

void CatalogEdit::PutAlias(const std::string& alias, const std::string& collection) {
  changes_.push_back(
      db::Change::Put(RecordKey(RecordKind::kAlias, alias), EncodeAlias(collection)));
}

void CatalogEdit::EraseAlias(const std::string& alias) {
  changes_.push_back(db::Change::Erase(RecordKey(RecordKind::kAlias, alias)));
}

void CatalogEdit::PutJob(const Job& job) {
  changes_.push_back(db::Change::Put(RecordKey(RecordKind::kJob, job.id), Encode(job)));
}

void CatalogEdit::EraseJob(std::int64_t id) {
  changes_.push_back(db::Change::Erase(RecordKey(RecordKind::kJob, id)));
}

void CatalogEdit::PutNode(std::int64_t node_id, const NodeRecord& node) {
  changes_.push_back(db::Change::Put(RecordKey(RecordKind::kNode, node_id), Encode(node)));
}

void CatalogEdit::EraseNode(std::int64_t node_id) {
  changes_.push_back(db::Change::Erase(RecordKey(RecordKind::kNode, node_id)));
}

void CatalogEdit::PutDeletions(std::int64_t number, const DeletionsByNode& by_node) {
  std::string key = RecordKey(RecordKind::kDeletions, number);
  changes_.push_back(by_node.empty() ? db::Change::Erase(std::move(key))
                                     : db::Change::Put(std::move(key), Encode(by_node)));
}

void CatalogEdit::AddDeletions(const DeletionsByNode& by_node) {
  if (!by_node.empty()) PutDeletions(environment_.RandomId(), by_node);
}

}  // namespace gorgeous::coordinator
