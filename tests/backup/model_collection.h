#pragma once

#include <cstdint>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "tools/backup/writer.h"

namespace gorgeous::test {

// Each point's vector and payload, by its key.
using PointsByKey = std::map<std::string, std::pair<std::string, std::string>>;

// A collection of random settings and parts, as the API presents one to a backup.
class ModelCollection {
 public:
  explicit ModelCollection(std::uint32_t seed);

  void AddPart(int most_rows);
  // Deletes one row of each part and about a quarter of the others, but never its first.
  void KillRows();
  void ReviveRows();
  void DropPart();

  api::BeginBackupReply Begin() const;
  // Answers as readBackup does, in pages of random sizes.
  Result<backup::Page> Read(const api::ReadBackupRequest& request);
  PointsByKey points() const;

  std::int64_t points_sent() const { return points_sent_; }

 private:
  struct Row {
    api::PointId id;
    std::string vector;
    std::string payload;
    bool live = true;
  };

  int Below(int end) { return static_cast<int>(random_() % end); }

  std::mt19937_64 random_;
  api::CollectionConfig config_;
  std::int64_t id_;
  std::map<std::int64_t, std::vector<Row>> parts_;
  std::int64_t points_sent_ = 0;
};

Result<backup::Written> BackUp(ModelCollection& collection, const std::string& folder);
Result<PointsByKey> ReadBack(const std::string& folder);

}  // namespace gorgeous::test
