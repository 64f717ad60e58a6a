#include "common/points/payload_columns.h"

#include <gtest/gtest.h>

#include <atomic>
#include <future>
#include <latch>

#include "common/points/paused_scans.h"
#include "tests/support/deadlines.h"
#include "tests/support/status_matchers.h"

namespace gorgeous {
namespace {

using test::AfterChecks;
using test::Fails;
using test::Must;

// Row r has a = r % 10, b = r % 100, c = r % 4 and id = r.
class PayloadColumnsTest : public testing::Test {
 protected:
  static constexpr std::uint32_t kRows = 30'000;
  static constexpr std::uint64_t kAmple = 1 << 24;
  static constexpr std::uint64_t kTooSmallForAnyColumn = 1024;

  PayloadColumns Make(std::uint64_t limit_bytes) {
    return {kRows, limit_bytes, [this](std::string& cursor, const auto& visit) -> Status {
              RETURN_IF_ERROR(on_scan_(++scans_));
              for (std::uint32_t row = cursor.empty() ? 0 : std::stoi(cursor); row < kRows; ++row) {
                cursor = std::to_string(row);
                if (!visit(row, fmt::format(R"({{"a":{},"b":{},"c":{},"id":{}}})", row % 10,
                                            row % 100, row % 4, row))) {
                  break;
                }
                ++rows_scanned_;
              }
              return {};
            }};
  }

  static Result<RowSet> Match(PayloadColumns& columns, std::string_view text,
                              std::string_view parameters = "") {
    return columns.Match(Must(Filter::Parse(text, parameters)));
  }

  static std::uint32_t Count(PayloadColumns& columns, std::string_view text,
                             std::string_view parameters = "") {
    return Must(Match(columns, text, parameters)).count();
  }

  // Repeats a filter that stops after `checks`, until it succeeds.
  static std::uint32_t CountWithRetries(PayloadColumns& columns, std::string_view text,
                                        int checks) {
    const Filter filter = Must(Filter::Parse(text, ""));
    Result<RowSet> rows = columns.Match(filter, AfterChecks(checks));
    EXPECT_FALSE(rows.ok());
    for (int i = 0; i < 1000 && !rows.ok(); ++i) rows = columns.Match(filter, AfterChecks(checks));
    return Must(std::move(rows)).count();
  }

  std::atomic<int> scans_ = 0;
  std::atomic<std::uint32_t> rows_scanned_ = 0;
  std::function<Status(int number)> on_scan_ = [](int) { return Status(); };
};

TEST_F(PayloadColumnsTest, OneScanBuildsEveryFieldOfAFilter) {
  PayloadColumns columns = Make(kAmple);
  EXPECT_EQ(columns.used_bytes(), 0);
  EXPECT_EQ(Count(columns, "a == 1 and b < 50"), kRows / 20);
  EXPECT_EQ(Count(columns, "a == $x", R"({"x": 2})"), kRows / 10);
  EXPECT_EQ(Count(columns, "a == $x", R"({"x": 20})"), 0);
  EXPECT_EQ(Count(columns, "a == $x", R"({"x": 20})"), 0);
  EXPECT_EQ(Count(columns, "b != 1"), kRows - kRows / 100);
  EXPECT_EQ(scans_, 1);
}

TEST_F(PayloadColumnsTest, ARepeatedFilterSharesItsResult) {
  PayloadColumns columns = Make(kAmple);
  const RowSet first = Must(Match(columns, "a == 1"));
  EXPECT_EQ(Must(Match(columns, "a == 1")).chunks()[0], first.chunks()[0]);
}

TEST_F(PayloadColumnsTest, TheLeastRecentlyUsedColumnGoesAndResultsDisplaceNone) {
  constexpr std::uint64_t kTwoColumns = 2 * kRows + 20'000;
  PayloadColumns columns = Make(kTwoColumns);
  Count(columns, "a == 0 and b == 0");
  for (int i = 0; i < 100; ++i) {
    EXPECT_EQ(Count(columns, fmt::format("b < {}", i)), i * kRows / 100);
    EXPECT_LE(columns.used_bytes(), kTwoColumns);
  }
  Count(columns, "a == 1");
  EXPECT_EQ(scans_, 1);
  Count(columns, "c == 1");
  Count(columns, "a == 2");
  EXPECT_EQ(scans_, 2);
  Count(columns, "b == 2");
  EXPECT_EQ(scans_, 3);
}

TEST_F(PayloadColumnsTest, AColumnOverTheLimitIsDroppedButItsAnswersStay) {
  PayloadColumns columns = Make(2 * kRows);
  EXPECT_EQ(Count(columns, "id < 100 and a == 1"), 10);
  EXPECT_EQ(Count(columns, "id < 100 and a > 1"), 80);
  EXPECT_EQ(scans_, 1);
  EXPECT_EQ(Count(columns, "id < 200"), 200);
  EXPECT_EQ(scans_, 2);
  EXPECT_LE(columns.used_bytes(), 2 * kRows);

  PayloadColumns keeps_nothing = Make(0);
  EXPECT_EQ(Count(keeps_nothing, "a == 1"), kRows / 10);
  EXPECT_EQ(keeps_nothing.used_bytes(), 0);
}

TEST_F(PayloadColumnsTest, AFailedScanIsReportedAndTriedAgain) {
  on_scan_ = [](int number) {
    if (number == 2) throw std::bad_alloc();
    return number == 1 ? Status(Code::kIoError, "bad disk") : Status();
  };
  PayloadColumns columns = Make(kAmple);
  EXPECT_TRUE(Fails(Match(columns, "a == 1"), Code::kIoError, "bad disk"));
  EXPECT_TRUE(Fails(Match(columns, "a == 1"), Code::kInternal, "bad_alloc"));
  EXPECT_EQ(Count(columns, "a == 1"), kRows / 10);
}

TEST_F(PayloadColumnsTest, CallersShareAScanAndOthersDoNotWaitForIt) {
  std::latch started(1);
  std::latch resume(1);
  on_scan_ = [&](int number) {
    if (number == 2) {
      started.count_down();
      resume.wait();
    }
    return Status();
  };
  PayloadColumns columns = Make(kAmple);
  Count(columns, "a == 0");
  std::future<std::uint32_t> counts[4];
  for (int i = 0; i < 4; ++i) {
    counts[i] = std::async(std::launch::async,
                           [&columns, i] { return Count(columns, fmt::format("b < {}", i)); });
  }
  started.wait();
  EXPECT_EQ(Count(columns, "a == 1"), kRows / 10);
  EXPECT_EQ(Count(columns, "c == 1"), kRows / 4);
  resume.count_down();
  for (int i = 0; i < 4; ++i) EXPECT_EQ(counts[i].get(), i * kRows / 100);
  EXPECT_EQ(scans_, 3);
}

TEST_F(PayloadColumnsTest, AScanStopsAtItsDeadlineAndTheNextCallerGoesOnWithIt) {
  PayloadColumns columns = Make(kAmple);
  const Filter filter = Must(Filter::Parse("a == 1 and b < 50", ""));
  for (int i = 0; i < 3; ++i) {
    const std::uint32_t before = rows_scanned_;
    EXPECT_TRUE(Fails(columns.Match(filter, AfterChecks(10)), Code::kDeadlineExceeded, "waits"));
    EXPECT_GT(rows_scanned_, before);
    EXPECT_LT(rows_scanned_, before + kRows / 10);
  }
  EXPECT_EQ(Must(columns.Match(filter)).count(), kRows / 20);
  EXPECT_EQ(rows_scanned_, kRows);
}

TEST_F(PayloadColumnsTest, RetriesScanEachRowOnceHoweverSmallTheCache) {
  PayloadColumns columns = Make(kTooSmallForAnyColumn);
  EXPECT_EQ(CountWithRetries(columns, "id >= 100", 10), kRows - 100);
  EXPECT_EQ(rows_scanned_, kRows);
}

TEST_F(PayloadColumnsTest, AStoppedScanEvictsNoColumn) {
  PayloadColumns columns = Make(2 * kRows);
  Count(columns, "a == 1");
  const std::uint64_t used_bytes = columns.used_bytes();
  const Filter filter = Must(Filter::Parse("id > 0", ""));
  for (int i = 0; i < 20; ++i) {
    EXPECT_FALSE(columns.Match(filter, AfterChecks(2)).ok());
    EXPECT_EQ(columns.used_bytes(), used_bytes);
  }
}

TEST_F(PayloadColumnsTest, ACompleteScanIsNotLostWithItsCaller) {
  struct LeaverAfterScan final : Cancellation::Source {
    explicit LeaverAfterScan(std::atomic<std::uint32_t>& scanned) : rows(scanned) {}
    bool cancelled() const override { return rows == kRows; }
    std::atomic<std::uint32_t>& rows;
  };
  const Deadline deadline(Clock::time_point::max(),
                          Cancellation(std::make_shared<LeaverAfterScan>(rows_scanned_)));
  const Filter filter = Must(Filter::Parse("id >= 100 and a == 1", ""));
  for (const std::uint64_t limit_bytes : {kAmple, kTooSmallForAnyColumn}) {
    PayloadColumns columns = Make(limit_bytes);
    rows_scanned_ = 0;
    EXPECT_TRUE(Fails(columns.Match(filter, deadline), Code::kDeadlineExceeded, "waits"));
    EXPECT_EQ(Must(columns.Match(filter)).count(), (kRows - 100) / 10);
    EXPECT_EQ(rows_scanned_, kRows);
  }
}

TEST_F(PayloadColumnsTest, AStoppedScanIsFreedOnceNobodyHasResumedItForLong) {
  const Filter filter = Must(Filter::Parse("a == 1", ""));
  for (const bool idle : {false, true}) {
    PayloadColumns columns = Make(kAmple);
    rows_scanned_ = 0;
    EXPECT_FALSE(columns.Match(filter, AfterChecks(10)).ok());
    columns.ExpirePausedScans(Clock::now() + (idle ? 1 : 0) * points::PausedScans::kMaxIdleTime);
    EXPECT_EQ(Must(columns.Match(filter)).count(), kRows / 10);
    EXPECT_EQ(rows_scanned_ > kRows, idle);
  }
}

TEST(PausedScansTest, TheSmallestGoWhenTheRoomRunsOutButNeverTheLast) {
  constexpr std::uint64_t kMiB = 1 << 20;
  points::PausedScans paused(10 * kMiB);
  paused.Put("a", std::make_shared<int>(), 5 * kMiB);
  paused.Put("b", std::make_shared<int>(), 2 * kMiB);
  paused.Put("c", std::make_shared<int>(), 4 * kMiB);
  EXPECT_FALSE(paused.Take<int>("b"));
  EXPECT_TRUE(paused.Take<int>("a"));
  paused.Put("d", std::make_shared<int>(), 10 * kMiB);
  EXPECT_FALSE(paused.Take<int>("c"));
  EXPECT_TRUE(paused.Take<int>("d"));
}

TEST_F(PayloadColumnsTest, RetriesGetThroughAFieldTooLargeToBuild) {
  const std::string filler(60'000, 'x');
  PayloadColumns columns(1400, kAmple, [&](std::string& cursor, const auto& visit) {
    for (int row = cursor.empty() ? 0 : std::stoi(cursor); row < 1400; ++row) {
      cursor = std::to_string(row);
      if (!visit(row, fmt::format(R"({{"text":"{:04}{}"}})", row, filler))) break;
    }
    return Status();
  });
  EXPECT_EQ(CountWithRetries(columns, R"(text >= "0400")", 100), 1000);
}

TEST_F(PayloadColumnsTest, AMatchThatIsStoppedAnywhereLeavesNoWrongAnswer) {
  const Filter filter = Must(Filter::Parse("id >= 100 and a == 1", ""));
  for (int checks = 1;; checks += 60) {
    PayloadColumns columns = Make(kAmple);
    rows_scanned_ = 0;
    const Result<RowSet> first = columns.Match(filter, AfterChecks(checks));
    ASSERT_EQ((first.ok() ? *first : Must(columns.Match(filter))).count(), (kRows - 100) / 10);
    ASSERT_EQ(rows_scanned_, kRows);
    if (first.ok()) break;
  }
}

TEST_F(PayloadColumnsTest, CallersThatShareAScanKeepTheirOwnDeadlines) {
  std::latch started(1);
  std::latch resume(1);
  on_scan_ = [&](int number) {
    if (number == 1) {
      started.count_down();
      resume.wait();
    }
    return Status();
  };
  PayloadColumns columns = Make(kAmple);
  const Filter filter = Must(Filter::Parse("a == 1", ""));
  const auto match = [&](const Deadline& deadline) { return columns.Match(filter, deadline); };
  auto builder = std::async(std::launch::async, match, AfterChecks(5));
  started.wait();
  auto patient = std::async(std::launch::async, match, Deadline());
  EXPECT_TRUE(Fails(match(AfterChecks(3)), Code::kDeadlineExceeded, "waits"));
  resume.count_down();
  EXPECT_TRUE(Fails(builder.get(), Code::kDeadlineExceeded, "waits"));
  EXPECT_EQ(Must(patient.get()).count(), kRows / 10);
}

TEST(FilterDeadline, StopsInTheMiddleOfOnePayload) {
  std::string text = "n == -1";
  for (int i = 2; i <= 150; ++i) text += fmt::format(" or n == -{}", i);
  std::string payload = R"({"n":[)";
  for (int i = 0; i < 2000; ++i) payload += fmt::format("{},", i);
  payload += "-1]}";
  const Filter filter = Must(Filter::Parse(text, ""));
  EXPECT_TRUE(filter.Matches(payload));
  const Deadline deadline = AfterChecks(3);
  WorkSlicer slicer(deadline);
  EXPECT_FALSE(filter.Matches(payload, slicer));  // It never came to the last number.
  EXPECT_EQ(slicer.status().code(), Code::kDeadlineExceeded);
}

TEST_F(PayloadColumnsTest, ARowOutOfRangeIsCorruption) {
  PayloadColumns columns(5, kAmple, [](std::string& /*cursor*/, const auto& visit) {
    visit(5, R"({"a":1})");
    return Status();
  });
  EXPECT_TRUE(Fails(Match(columns, "a == 1"), Code::kCorruption, "row 5"));
}

TEST_F(PayloadColumnsTest, AFieldTooLargeToBuildIsTestedInThePayloads) {
  const std::string filler(60'000, 'x');
  PayloadColumns columns(1500, kAmple, [&](std::string& /*cursor*/, const auto& visit) {
    ++scans_;
    for (int row = 0; row < 1400; ++row) {
      visit(row, fmt::format(R"({{"text":"{:04}{}"}})", row, filler));
    }
    return Status();
  });
  EXPECT_EQ(Count(columns, "text >= '1300'"), 100);
  EXPECT_EQ(Count(columns, "not text >= '1300'"), 1400);
  const int scans = scans_;
  EXPECT_EQ(Count(columns, "text >= '1300'"), 100);
  EXPECT_EQ(scans_, scans);
}

TEST_F(PayloadColumnsTest, CodesWidenWhenValuesOutgrowThem) {
  for (const std::uint32_t rows : {0U, 255U, 256U, 65'535U, 65'536U}) {
    PayloadColumns columns(rows, kAmple, [&](std::string& /*cursor*/, const auto& visit) {
      for (std::uint32_t row = 0; row < rows; ++row) visit(row, fmt::format(R"({{"n":{}}})", row));
      return Status();
    });
    EXPECT_EQ(Count(columns, "exists n"), rows);
    if (rows == 0) continue;
    EXPECT_EQ(Count(columns, fmt::format("n >= {}", rows - 1)), 1);
    EXPECT_EQ(Count(columns, fmt::format("n in [0, 2, 4, 6, 8, 9, {}]", rows - 1)), 7);
  }
}

}  // namespace
}  // namespace gorgeous
