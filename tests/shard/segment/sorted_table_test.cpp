#include "shard/segment/sorted_table.h"

#include <gtest/gtest.h>

#include <map>
#include <random>

#include "shard/segment/external_sorter.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

using Records = std::multimap<std::string, std::string>;

// Keys of a few letters, so that they repeat and are prefixes of each other, after a long stem.
std::string RandomKey(std::mt19937& random, std::size_t stem_bytes) {
  std::string key(stem_bytes, 's');
  for (std::size_t length = random() % 14; length > 0; --length) key += "\0ab\xff"[random() % 4];
  return key;
}

TEST(SortedTableTest, EverySeekAgreesWithAModelWhateverIsInMemory) {
  std::mt19937 random(1);
  for (const auto& [count, stem_bytes] : {std::pair(0, 0), {1, 0}, {20'000, 0}, {20'000, 200}}) {
    Records model;
    for (int i = 0; i < count; ++i)
      model.emplace(RandomKey(random, stem_bytes), std::string(i % 500 == 0 ? 9000 : i % 600, 'v'));
    const TempDir folder;
    auto out = Must(segment::PagedFileWriter::Scratch(folder.path()));
    out.Append("before");
    segment::TableWriter writer(out);
    for (const auto& [key, value] : model) writer.Add(key, value);
    const segment::TableLayout layout = std::move(writer).Finish();
    const auto file = Must(std::move(out).Finish(""));
    EXPECT_GE(layout.levels.size(), count > 1 ? 3 : 1);

    for (const std::uint64_t allowed_bytes : {0, 4000, 1 << 20}) {
      const auto table = Must(segment::SortedTable::Open(*file, layout, allowed_bytes));
      EXPECT_LE(table.memory_bytes(), allowed_bytes);
      segment::SortedTable::Cursor cursor(table);
      for (int i = 0; i < 3000; ++i) {
        const std::string key = i == 0 ? "" : RandomKey(random, stem_bytes);
        auto expected = model.lower_bound(key);
        bool found = cursor.Seek(key);
        for (int step = 0; found && (i == 0 || step < 3);
             ++step, ++expected, found = cursor.Next()) {
          ASSERT_TRUE(expected != model.end());
          ASSERT_TRUE(cursor.key() == expected->first && cursor.value() == expected->second);
        }
        ASSERT_EQ(found, expected != model.end());
        ASSERT_TRUE(IsOk(cursor.status()));
      }
    }
  }
}

TEST(ExternalSorterTest, KeepsTheOrderOfEqualKeysAcrossSpills) {
  std::mt19937 random(2);
  for (const int count : {0, 100, 60'000}) {
    const TempDir folder;
    segment::ExternalSorter sorter(folder.path());
    Records model;
    for (int i = 0; i < count; ++i) {
      const auto added = model.emplace(RandomKey(random, 80), std::to_string(i));
      Must(sorter.Add(added->first, added->second));
      if (i > 40'000 && i % 50 == 0) Must(sorter.Park());
    }
    auto expected = model.begin();
    Must(std::move(sorter).Finish([&](std::string_view key, std::string_view value) {
      if (expected == model.end() || key != expected->first || value != expected++->second)
        return Status(Code::kInternal, "a record is out of order");
      return Status();
    }));
    EXPECT_TRUE(expected == model.end());
  }
}

}  // namespace
}  // namespace gorgeous::test
