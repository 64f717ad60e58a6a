#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <future>
#include <latch>
#include <random>

#include "tests/shard/segment/indexed_payloads.h"
#include "tests/support/deadlines.h"
#include "tests/support/process_io.h"
#include "tests/support/status_matchers.h"

namespace gorgeous::test {
namespace {

using segment::FieldIndexes;

constexpr std::uint32_t kIndexedRows = 40'000;

// Row r has a = r % 10, b = r % 100, c = r % 4 and id = r.
std::vector<std::string> NumberedPayloads(std::uint32_t rows = kIndexedRows) {
  std::vector<std::string> payloads;
  for (std::uint32_t row = 0; row < rows; ++row) {
    payloads.push_back(
        fmt::format(R"({{"a":{},"b":{},"c":{},"id":{}}})", row % 10, row % 100, row % 4, row));
  }
  return payloads;
}

Result<RowSet> MatchText(const IndexedPayloads& indexed, std::string_view text,
                         const Deadline& deadline = {}) {
  return indexed->Match(Must(Filter::Parse(text, "")), deadline);
}

std::uint32_t CountMatches(const IndexedPayloads& indexed, std::string_view text) {
  return Must(MatchText(indexed, text)).count();
}

TEST(FieldIndexesTest, OneScanIndexesEveryFieldOfAFilterForGood) {
  IndexedPayloads indexed(NumberedPayloads());
  EXPECT_EQ(indexed->memory_bytes(), 0);
  EXPECT_EQ(CountMatches(indexed, "a == 1 and b < 50"), kIndexedRows / 20);
  EXPECT_EQ(CountMatches(indexed, "a == 20"), 0);
  EXPECT_EQ(indexed.scans, 1);
  EXPECT_EQ(CountMatches(indexed, "id >= 100 and c == 1"), (kIndexedRows - 100) / 4);
  indexed.Reopen();
  EXPECT_EQ(CountMatches(indexed, "b != 1"), kIndexedRows - kIndexedRows / 100);
  EXPECT_EQ(CountMatches(indexed, "id < 30000 and a > 4"), 15'000);
  EXPECT_EQ(indexed.scans, 2);
}

TEST(FieldIndexesTest, ResultsAreSharedWithinTheBudget) {
  constexpr std::uint64_t kBudgetBytes = 50'000;
  const IndexedPayloads indexed(NumberedPayloads(), kBudgetBytes);
  const RowSet first = Must(MatchText(indexed, "a == 1"));
  for (int i = 0; i < 20; ++i) {
    EXPECT_EQ(CountMatches(indexed, fmt::format("b < {}", i)), i * kIndexedRows / 100);
    EXPECT_EQ(Must(MatchText(indexed, "a == 1")).chunks()[0], first.chunks()[0]);
    EXPECT_LE(indexed->memory_bytes(), kBudgetBytes);
  }
}

TEST(FieldIndexesTest, AUniqueValueTakesAFewPagesAtAnySizeAndBudget) {
  const auto url = [](std::uint64_t row) {
    return fmt::format("https://example.org/{:016x}/page", row * 0x9E3779B97F4A7C15);
  };
  for (const std::uint32_t rows : {2'000, 100'000}) {
    std::vector<std::string> payloads;
    for (std::uint32_t row = 0; row < rows; ++row)
      payloads.push_back(fmt::format(R"({{"url":"{}"}})", url(row)));
    for (const std::uint64_t budget_bytes : {0, 1 << 20}) {
      const IndexedPayloads indexed(payloads, budget_bytes);
      EXPECT_EQ(CountMatches(indexed, "exists url"), rows);
      for (std::uint32_t row = 0; row < rows; row += rows / 50) {
        const std::uint64_t pages = PagesReadBy([&] {
          const RowSet found = Must(MatchText(indexed, fmt::format("url == '{}'", url(row))));
          EXPECT_TRUE(found.count() == 1 && found.Contains(row));
        });
        EXPECT_GE(pages, 1);
        EXPECT_LE(pages, budget_bytes > 0 ? 2 : 6);
      }
    }
  }
}

TEST(FieldIndexesTest, ARangeReadsSingleValuesOnlyAtItsEnds) {
  IndexedPayloads indexed(NumberedPayloads());
  CountMatches(indexed, "exists id");
  CountMatches(indexed, "exists a");  // This gives the first field another number.
  std::mt19937 random(1);
  for (int i = 0; i < 100; ++i) {
    const std::uint32_t low = random() % kIndexedRows;
    const std::uint32_t high = low + random() % (kIndexedRows - low);
    const RowSet below = Must(MatchText(indexed, fmt::format("id <= {}", high)));
    EXPECT_TRUE(below.count() == high + 1 && below.Contains(high));
    EXPECT_EQ(CountMatches(indexed, fmt::format("id > {} and id <= {}", low, high)), high - low);
  }
  EXPECT_LT(PagesReadBy([&] { CountMatches(indexed, "id >= 1"); }),
            indexed->file_bytes() / 4096 / 2);
}

TEST(FieldIndexesTest, LongValuesThatDifferOnlyAtTheirEndsAreFound) {
  const std::string filler(30'000, 'x');
  std::vector<std::string> payloads(300);
  for (int row = 0; row < 250; ++row)
    payloads[row] = fmt::format(R"({{"text":"{}{:03}"}})", filler, row);
  const IndexedPayloads indexed(payloads);
  EXPECT_EQ(CountMatches(indexed, fmt::format("text >= '{}200'", filler)), 50);
  EXPECT_EQ(CountMatches(indexed, fmt::format("not text == '{}007'", filler)), 299);
}

TEST(FieldIndexesTest, PastTheLimitTheLeastRecentlyUsedFieldGoes) {
  IndexedPayloads indexed(NumberedPayloads(100), 0);
  for (std::size_t i = 0; i < FieldIndexes::kMaxFields + 5; ++i) {
    EXPECT_EQ(CountMatches(indexed, "a == 1"), 10);
    EXPECT_EQ(CountMatches(indexed, fmt::format("exists absent_{}", i)), 0);
  }
  EXPECT_EQ(indexed.scans, FieldIndexes::kMaxFields + 6);
  EXPECT_EQ(indexed->fields().size(), FieldIndexes::kMaxFields);
  std::string many = "a == 2";
  for (int i = 0; i < 200; ++i) many += fmt::format(" or exists other_{}", i);
  EXPECT_EQ(CountMatches(indexed, many), 10);
}

TEST(FieldIndexesTest, AFailedScanIsReportedAndTriedAgain) {
  IndexedPayloads indexed(NumberedPayloads(100));
  indexed.on_scan = [](int number) {
    if (number == 2) throw std::bad_alloc();
    return number == 1 ? Status(Code::kIoError, "bad disk") : Status();
  };
  EXPECT_TRUE(Fails(MatchText(indexed, "a == 1"), Code::kIoError, "bad disk"));
  EXPECT_TRUE(Fails(MatchText(indexed, "a == 1"), Code::kLimitExceeded, "out of memory"));
  EXPECT_EQ(CountMatches(indexed, "a == 1"), 10);
}

TEST(FieldIndexesTest, OnAFullDiskThePayloadsAnswerEvenAcrossDeadlines) {
  IndexedPayloads indexed(NumberedPayloads(3000));
  indexed.space = {Code::kDiskFull, "full"};
  EXPECT_EQ(CountMatches(indexed, "not a == 1"), 2700);
  indexed.space = {};
  indexed.rows_scanned = 0;
  int failures = 0;
  while (!MatchText(indexed, "a == 3", AfterChecks(5)).ok()) ASSERT_LT(++failures, 100);
  EXPECT_GT(failures, 2);
  EXPECT_EQ(CountMatches(indexed, "a == 3"), 300);
  EXPECT_EQ(indexed.rows_scanned, 3000);
  EXPECT_FALSE(std::filesystem::exists(indexed.path()));
  indexed->ExpirePausedScan(Clock::now() + FieldIndexes::kMaxPause);
  EXPECT_EQ(CountMatches(indexed, "a == 2"), 300);
  EXPECT_TRUE(std::filesystem::exists(indexed.path()));
}

TEST(FieldIndexesTest, ADamagedFileGivesNoWrongAnswerAndIsMadeAgain) {
  IndexedPayloads indexed(NumberedPayloads(3000), 0);
  CountMatches(indexed, "exists id");
  const std::uint64_t size_bytes = indexed->file_bytes();
  for (std::uint64_t at = 0; at < size_bytes; at += 1500) {
    {
      std::fstream file(indexed.path(), std::ios::in | std::ios::out | std::ios::binary);
      const auto offset = static_cast<std::streamoff>(at);
      const auto flipped = static_cast<char>(~file.seekg(offset).get());
      file.seekp(offset).put(flipped);
    }
    if (at % 3000 == 0) {
      EXPECT_TRUE(Fails(indexed->Verify(nullptr), Code::kCorruption, "checksum mismatch"));
    } else if (at % 4500 == 0) {
      indexed.Reopen();
    }
    for (int id = 0; id < 3000; id += 100)
      ASSERT_EQ(CountMatches(indexed, fmt::format("id >= {}", id)), 3000 - id) << at;
    static_cast<void>(indexed->Verify(nullptr));
    CountMatches(indexed, "exists id");
    ASSERT_TRUE(IsOk(indexed->Verify(nullptr)));
    ASSERT_EQ(indexed->file_bytes(), size_bytes);
  }
}

TEST(FieldIndexesTest, CallersShareAScanAndKeepTheirOwnDeadlines) {
  IndexedPayloads indexed(NumberedPayloads());
  std::latch started(1);
  std::latch resume(1);
  indexed.on_scan = [&](int number) {
    if (number == 2) {
      started.count_down();
      resume.wait();
    }
    return Status();
  };
  CountMatches(indexed, "a == 0");
  const auto match = [&](const Deadline& deadline) {
    return MatchText(indexed, "b < 5", deadline);
  };
  auto hasty = std::async(std::launch::async, match, AfterChecks(5));
  started.wait();
  auto patient = std::async(std::launch::async, match, Deadline());
  EXPECT_TRUE(Fails(match(AfterChecks(3)), Code::kDeadlineExceeded, "waits"));
  EXPECT_EQ(CountMatches(indexed, "a == 1"), kIndexedRows / 10);  // It does not wait for the scan.
  resume.count_down();
  EXPECT_TRUE(Fails(hasty.get(), Code::kDeadlineExceeded, "waits"));
  EXPECT_EQ(Must(patient.get()).count(), kIndexedRows / 20);
  EXPECT_EQ(indexed.rows_scanned, 2 * kIndexedRows);
}

TEST(FieldIndexesTest, TwoFiltersThatKeepTimingOutBothSucceedAndScanEachRowOnce) {
  const IndexedPayloads indexed(NumberedPayloads());
  int failures = 0;
  while (!(MatchText(indexed, "a == 1", AfterChecks(30)).ok() &
           static_cast<int>(MatchText(indexed, "id == 5", AfterChecks(30)).ok()))) {
    ASSERT_LT(++failures, 1000);
  }
  EXPECT_GT(failures, 5);
  EXPECT_EQ(indexed.rows_scanned, 2 * kIndexedRows);
  EXPECT_EQ(CountMatches(indexed, "id >= 100 and a == 1"), (kIndexedRows - 100) / 10);
}

TEST(FieldIndexesTest, AMatchThatIsStoppedAnywhereLeavesNoWrongAnswer) {
  constexpr std::uint32_t kRows = 3000;
  const std::vector<std::string> payloads = NumberedPayloads(kRows);
  for (int checks = 1;; checks += 3) {
    const IndexedPayloads indexed(payloads);
    const bool finished = MatchText(indexed, "id >= 100 and a == 1", AfterChecks(checks)).ok();
    ASSERT_EQ(CountMatches(indexed, "id >= 100 and a == 1"), (kRows - 100) / 10);
    ASSERT_EQ(indexed.rows_scanned, kRows);
    if (finished) break;
  }
}

TEST(FieldIndexesTest, AStoppedScanIsFreedOnceNobodyHasGoneOnWithItForLong) {
  for (const bool idle : {false, true}) {
    const IndexedPayloads indexed(NumberedPayloads(3000));
    EXPECT_FALSE(MatchText(indexed, "a == 1", AfterChecks(10)).ok());
    indexed->ExpirePausedScan(Clock::now() + (idle ? 1 : 0) * FieldIndexes::kMaxPause);
    EXPECT_EQ(CountMatches(indexed, "a == 1"), 300);
    EXPECT_EQ(indexed.rows_scanned > 3000, idle);
  }
}

}  // namespace
}  // namespace gorgeous::test
