#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "shard/segment/field_indexes.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {

// Field indexes over payloads in memory, which counts how they are scanned.
class IndexedPayloads {
 public:
  explicit IndexedPayloads(std::vector<std::string> payloads, std::uint64_t budget_bytes = 1 << 20)
      : payloads_(std::move(payloads)), budget_bytes_(budget_bytes) {
    Reopen();
  }

  void Reopen() {
    indexes_ = std::make_unique<segment::FieldIndexes>(
        segment::FieldIndexes::Options{.path = path(),
                                       .owner = {7, payloads_.size()},
                                       .budget_bytes = budget_bytes_,
                                       .scan = std::bind_front(&IndexedPayloads::Scan, this),
                                       .check_space = [this] { return space; }});
  }

  segment::FieldIndexes* operator->() const { return indexes_.get(); }
  std::string path() const { return folder_ / "fields"; }

  std::atomic<int> scans = 0;
  std::atomic<std::size_t> rows_scanned = 0;
  std::function<Status(int number)> on_scan = [](int) { return Status(); };
  Status space;

 private:
  // It goes from the last row to the first, since a scan may have any order.
  Status Scan(std::string& cursor, const segment::PayloadVisitor& visit) {
    RETURN_IF_ERROR(on_scan(++scans));
    for (std::size_t left = cursor.empty() ? payloads_.size() : std::stoul(cursor); left > 0;
         --left) {
      if (!visit(left - 1, payloads_[left - 1])) {
        cursor = std::to_string(left);
        break;
      }
      ++rows_scanned;
    }
    return {};
  }

  const TempDir folder_;
  const std::vector<std::string> payloads_;
  const std::uint64_t budget_bytes_;
  std::unique_ptr<segment::FieldIndexes> indexes_;
};

}  // namespace gorgeous::test
