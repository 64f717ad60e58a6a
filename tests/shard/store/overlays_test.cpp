// When a replica's segments get overlays, and how those last through merges.

#include "shard/store/overlays.h"

#include <algorithm>
#include <chrono>

#include "tests/shard/store/store_fixture.h"
#include "tests/support/vectors.h"

namespace gorgeous::test {
namespace {

constexpr int kBaseRows = 24'000;
constexpr MemoryBudget kBudget{.share = 1};

class OverlaysTest : public ::testing::Test, public StoreFixture {
 protected:
  OverlaysTest() {
    options_.idle_after = std::chrono::hours(1);
    schema_.space.dimension = 64;
    Reopen();
    Write(kBaseRows);
    Must(Import({}, {.budget = kBudget, .tuning = {.quantizer = QuantizerKind::kRotated}}));
  }

  store::Compactor& compactor() { return replica_->compactor(); }

  void Write(int new_points) {
    const std::vector<float> rows = MakeVectors(schema_.space, new_points, next_id_);
    store::LogEntry entry = Entry(Consecutive(next_id_, new_points));
    next_id_ += new_points;
    const auto* vector = reinterpret_cast<const char*>(rows.data());
    for (store::Mutation& mutation : entry.mutations) {
      mutation.point.vector.assign(vector, schema_.space.vector_bytes());
      vector += schema_.space.vector_bytes();
    }
    Must(Append(entry, {.budget = kBudget}));
  }

  void AddSegment(int rows) {
    Write(rows);
    Must(compactor().Flush({}));
  }

  // The sorted links of each live point that has any, by its id.
  std::map<std::int64_t, Overlay::Links> Links() const {
    const std::shared_ptr<const store::View> view = replica_->view();
    std::map<std::int64_t, Overlay::Links> by_id;
    for (const store::Part& part : view->parts) {
      const auto overlay = part.segment->OverlayOver(*view->parts.front().segment->index());
      if (!overlay) continue;
      std::vector<Overlay::Links> links = overlay->LinksByRow();
      Must(part.segment->index()->Scan([&](std::uint32_t row, auto ids, auto) {
        for (const std::int64_t id : ids) {
          std::ranges::sort(links[row]);
          if (part.live->Contains(row)) by_id[id] = links[row];
          ++row;
        }
        return Status();
      }));
    }
    return by_id;
  }

  int next_id_ = 0;
};

TEST_F(OverlaysTest, AreBuiltOnlyUnderSteadySearchesAndLastThroughAShortMerge) {
  AddSegment(1100);
  EXPECT_FALSE(compactor().MergeIsDue());
  SearchSteadily();
  Must(compactor().ShortMerge({}));
  EXPECT_FALSE(compactor().MergeIsDue());
  ASSERT_EQ(Links().size(), 1100);

  Must(Remove({kBaseRows + 3, kBaseRows + 500}));
  const auto before = Links();
  for (int i = 0; i < 3; ++i) AddSegment(400);
  Must(compactor().ShortMerge({}));
  EXPECT_EQ(replica_->view()->parts.size(), 2);
  const auto after = Links();
  EXPECT_EQ(after.size(), 2298);
  EXPECT_TRUE(std::ranges::includes(after, before));
}

TEST_F(OverlaysTest, ThatSearchesCannotUseCountAsScans) {
  AddSegment(5000);
  SearchSteadily();
  Must(compactor().ShortMerge({}));
  const std::shared_ptr<const store::View> view = replica_->view();
  const auto overlay = view->parts.at(1).segment->OverlayOver(*view->parts[0].segment->index());
  ASSERT_NE(overlay, nullptr);
  const auto size = [&] { return SizeOf(*view, view->parts[1]); };
  const store::SegmentSize used = size();
  for (int i = 0; i < 2000; ++i) overlay->NoteSearch(false);
  EXPECT_TRUE(used.has_overlay);
  EXPECT_FALSE(size().has_overlay);
  EXPECT_GT(size().search_cost, used.search_cost);
}

}  // namespace
}  // namespace gorgeous::test
