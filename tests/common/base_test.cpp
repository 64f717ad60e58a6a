#include <fcntl.h>

#include <atomic>
#include <filesystem>

#include "common/base/byte_size.h"
#include "common/base/file.h"
#include "common/base/parallel.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

TEST(ByteSize, ReadsBothKindsOfUnit) {
  EXPECT_EQ(Must(ParseByteSize("4096")), 4096U);
  EXPECT_EQ(Must(ParseByteSize("512MiB")), 512U << 20);
  EXPECT_EQ(Must(ParseByteSize("1.5 GB")), 1'500'000'000U);
  EXPECT_EQ(Must(ParseByteSize("8g")), std::uint64_t{8} << 30);
  EXPECT_EQ(FormatByteSize(92'160'000), "87.9 MiB");
  for (const char* text : {"", "MiB", "-1", "nan", "1e30", "3 parsecs", "20%"}) {
    EXPECT_TRUE(Fails(ParseByteSize(text), Code::kInvalidArgument, "not a size")) << text;
  }
}

TEST(File, ScratchFilesHaveNoNameAndShortReadsAreErrors) {
  const TempDir folder;
  const File file = Must(File::Scratch(folder.path()));
  std::vector<std::byte> bytes(10);
  Must(file.Write(0, bytes));
  EXPECT_TRUE(std::filesystem::is_empty(folder.path()));
  EXPECT_TRUE(Fails(file.Read(5, bytes), Code::kCorruption, "ends before byte 10"));
  EXPECT_TRUE(Fails(File::Open(folder / "absent", O_RDONLY), Code::kNotFound, "absent"));
}

TEST(ParallelFor, CoversEveryItemOnce) {
  std::vector<std::atomic<int>> visits(1000);
  Must(ParallelFor(visits.size(), 7, 4, [&](std::size_t begin, std::size_t end, unsigned) {
    for (std::size_t i = begin; i < end; ++i) ++visits[i];
    return Status();
  }));
  for (const auto& count : visits) ASSERT_EQ(count, 1);
}

TEST(ParallelFor, TurnsAnExceptionIntoAnError) {
  const Status status = ParallelFor(100, 1, 4, [](std::size_t item, std::size_t, unsigned) {
    if (item == 50) throw std::bad_alloc();
    return Status();
  });
  EXPECT_TRUE(Fails(status, Code::kLimitExceeded, "out of memory"));
}

}  // namespace
}  // namespace gorgeous::test
