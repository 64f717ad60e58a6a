// Runs each fuzz target on its seeds and on random changes of them, without libFuzzer.

#include <gtest/gtest.h>

#include <array>
#include <random>

#include "tests/fuzz/target.h"

namespace gorgeous::fuzz {
namespace {

using namespace std::string_view_literals;

// Sizes and floats at their edges, in both byte orders, and the marks of text formats.
constexpr std::array kAwkwardBytes = {"\0\0\0\0"sv,
                                      "\xff\xff\xff\xff"sv,
                                      "\x7f\xff\xff\xff"sv,
                                      "\xff\xff\xff\x7f"sv,
                                      "\x80\0\0\0"sv,
                                      "\0\0\x80\x7f"sv,
                                      "\xff\xff\x7f\x7f"sv,
                                      "\x01"sv,
                                      "\""sv,
                                      "\\"sv,
                                      "\r\n"sv,
                                      ","sv,
                                      "[{"sv,
                                      "1e999"sv};

void Mutate(std::string& input, std::mt19937& random) {
  if (input.empty()) return;
  // Headers and trailers hold most of a format's structure.
  const std::size_t reach = std::min<std::size_t>(input.size(), random() % 2 == 0 ? 256 : -1);
  const std::size_t step = random() % reach;
  const std::size_t at = random() % 2 == 0 ? step : input.size() - 1 - step;
  const std::string_view awkward = kAwkwardBytes[random() % kAwkwardBytes.size()];
  switch (random() % 8) {
    case 0:
      input.erase(at, random() % 2 == 0 ? 1 + random() % 8 : std::string::npos);
      break;
    case 1:
      input.insert(at, input.substr(random() % input.size(), 1 + random() % 32));
      break;
    case 2:
    case 3:
      input.replace(at, awkward.size(), awkward);
      break;
    case 4:
      input[at] = static_cast<char>(random());
      break;
    default:
      input[at] = static_cast<char>(input[at] ^ 1 << random() % 8);
  }
}

// --gtest_shuffle and --gtest_random_seed choose other mutations.
void CheckMutations(const Target& target, int count) {
  const std::vector<std::string> seeds = target.seeds();
  for (std::size_t i = 0; i < seeds.size(); ++i) EXPECT_TRUE(target.run(seeds[i])) << "seed " << i;
  std::mt19937 random(GTEST_FLAG_GET(shuffle) ? testing::UnitTest::GetInstance()->random_seed()
                                              : 1);
  int accepted = 0;
  for (int i = 0; i < count; ++i) {
    std::string input = seeds[i % seeds.size()];
    for (unsigned changes = 1 + random() % 3; changes > 0; --changes) Mutate(input, random);
    ASSERT_NO_THROW(accepted += target.run(input) ? 1 : 0)
        << "mutation " << i << ": " << testing::PrintToString(input.substr(0, 2000));
  }
  // Otherwise the mutations never got past the first check, or there is none.
  EXPECT_GT(accepted, count / 100);
  EXPECT_LT(accepted, count - count / 100);
}

TEST(MutationTest, Backup) { CheckMutations(targets::backup, 2000); }
TEST(MutationTest, Frames) { CheckMutations(targets::frames, 10000); }
TEST(MutationTest, Http) { CheckMutations(targets::http, 5000); }
TEST(MutationTest, PointFiles) { CheckMutations(targets::point_files, 2000); }
TEST(MutationTest, Readers) { CheckMutations(targets::readers, 3000); }
TEST(MutationTest, Records) { CheckMutations(targets::records, 10000); }
TEST(MutationTest, Segment) { CheckMutations(targets::segment, 3000); }
TEST(MutationTest, Text) { CheckMutations(targets::text, 5000); }

}  // namespace
}  // namespace gorgeous::fuzz
