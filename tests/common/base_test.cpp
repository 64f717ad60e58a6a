#include <fcntl.h>

#include <atomic>
#include <filesystem>
#include <fstream>
#include <map>

#include "common/base/byte_size.h"
#include "common/base/cgroup.h"
#include "common/base/duration.h"
#include "common/base/file.h"
#include "common/base/folder.h"
#include "common/base/parallel.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

CgroupLimits LimitsUnder(const std::map<std::string, std::string>& files) {
  const TempDir root;
  for (const auto& [name, text] : files) {
    const std::filesystem::path path = root / name;
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text << '\n';
  }
  return ReadCgroupLimits(root.path());
}

TEST(Folder, BytesOnDiskCountsBlocksAndALinkedFileOnce) {
  constexpr std::size_t kFileBytes = 1 << 20;
  const TempDir root;
  Must(MakeFolder(root / "inner"));
  std::ofstream(root / "inner/file") << std::string(kFileBytes, 'x');
  std::filesystem::create_hard_link(root / "inner/file", root / "link");
  std::filesystem::create_directory_symlink(root.path(), root / "inner/loop");
  std::ofstream(root / "sparse").flush();
  std::filesystem::resize_file(root / "sparse", 8 * kFileBytes);
  EXPECT_GE(BytesOnDisk(root.path()), kFileBytes);
  EXPECT_LT(BytesOnDisk(root.path()), kFileBytes * 3 / 2);
  EXPECT_EQ(BytesOnDisk(root / "missing"), 0);
}

TEST(Cgroup, TakesTheTightestLimitsOfAllAncestorsInVersion2) {
  const CgroupLimits limits =
      LimitsUnder({{"proc/self/cgroup", "0::/slice/unit:a"},
                   {"sys/fs/cgroup/slice/memory.max", "1000"},
                   {"sys/fs/cgroup/slice/cpu.max", "max 100000"},
                   {"sys/fs/cgroup/slice/unit:a/memory.max", "max"},
                   {"sys/fs/cgroup/slice/unit:a/cpu.max", "250000 100000"}});
  EXPECT_EQ(limits.memory_bytes, 1000U);
  EXPECT_EQ(limits.cores, 3U);
}

TEST(Cgroup, FindsAContainersLimitsAtTheTopInVersion1) {
  const CgroupLimits limits =
      LimitsUnder({{"proc/self/cgroup", "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1"},
                   {"sys/fs/cgroup/memory/memory.limit_in_bytes", "2000"},
                   {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000"},
                   {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000"}});
  EXPECT_EQ(limits.memory_bytes, 2000U);
  EXPECT_EQ(limits.cores, 1U);
  EXPECT_EQ(LimitsUnder({}).cores, CgroupLimits().cores);
}

TEST(Duration, ReadsUnitsAndRefusesTheRest) {
  const std::chrono::minutes most(5);
  EXPECT_EQ(Must(ParseDuration("1.5", most)).count(), 1500);
  EXPECT_EQ(Must(ParseDuration("20ms", most)).count(), 20);
  EXPECT_EQ(Must(ParseDuration("5m", most)), most);
  for (const char* text : {"", "s", "0", "-1s", "301s", "nan", "inf", "1h"}) {
    EXPECT_TRUE(Fails(ParseDuration(text, most), Code::kInvalidArgument, "like 500ms")) << text;
  }
}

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
