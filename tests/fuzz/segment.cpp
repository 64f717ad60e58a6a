// Segment files. An input is a file less the zeros after its header, and gets right checksums
// before it is opened, verified, scanned and searched.

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include <cstring>
#include <numeric>

#include "shard/index/build.h"
#include "shard/index/search/brute_force.h"
#include "shard/index/search/query_search.h"
#include "tests/fuzz/target.h"
#include "tests/support/temp_dir.h"
#include "tests/support/vectors.h"

namespace gorgeous::fuzz {
namespace {

constexpr std::size_t kHeaderPadding = kPageBytes - sizeof(SegmentHeader);

void SealBlocks(const SegmentHeader& header, const Region& region, std::string& file) {
  if (region.block_pages == 0 || region.vertices_per_block == 0) return;
  const std::uint64_t pages = file.size() / kPageBytes;
  for (std::uint64_t block = 0; block < region.Blocks(header.rows); ++block) {
    const std::uint64_t page = region.PageOf(block);
    if (page == 0 || page >= pages || region.block_pages > pages - page) return;
    char* bytes = &file[page * kPageBytes];
    const std::uint64_t checksum =
        XXH3_64bits(bytes + sizeof(checksum), region.block_bytes() - sizeof(checksum)) ^
        (header.salt + page);
    std::memcpy(bytes, &checksum, sizeof(checksum));
  }
}

// As docs/disk-format.md has them, for sections of one chunk.
std::string WithChecksums(std::string_view input) {
  std::string file(input);
  if (file.size() < sizeof(SegmentHeader)) return file;
  file.insert(sizeof(SegmentHeader), kHeaderPadding, '\0');
  auto header = LoadUnaligned<SegmentHeader>(file.data());
  SealBlocks(header, header.vectors, file);
  SealBlocks(header, header.lists, file);
  for (Section* section : {&header.resident, &header.calibration}) {
    const std::string_view bytes = std::string_view(file).substr(
        std::min<std::uint64_t>(section->offset_bytes, file.size()), section->size_bytes);
    section->checksum = bytes.empty() ? 0 : XXH3_64bits(bytes.data(), bytes.size());
  }
  header.checksum = XXH3_64bits(&header, offsetof(SegmentHeader, checksum));
  std::memcpy(file.data(), &header, sizeof(header));
  return file;
}

// On this thread, as a worker of the engine does it.
Result<QueryResult> SearchHere(const SegmentData& data, std::span<const float> query,
                               const SearchOptions& options, const Effort& effort) {
  QuerySearch search;
  search.Start(data, query, options, effort);
  std::vector<BlockRequest> requests;
  LargeArray<std::byte> block;
  for (std::uint64_t rounds = 0; !search.Advance(requests); ++rounds) {
    Require(!requests.empty() && rounds < 100 * data.header.rows, "a search ends");
    for (const BlockRequest& request : std::exchange(requests, {})) {
      block.resize(request.region->block_bytes());
      RequireOk(data.file.Read(request.region->PageOf(request.block()) * kPageBytes, block));
      search.Deliver(request, block.data());
    }
  }
  return search.Finish();
}

bool SearchCodes(const SegmentData& data, std::span<const float> query) {
  const auto rows = static_cast<std::uint32_t>(data.header.rows);
  const auto admitting = [rows](std::uint64_t pattern) {
    const std::vector<std::uint64_t> words(rows / 64 + 1, pattern);
    return std::make_shared<const RowSet>(RowSet::FromWords(rows, words));
  };
  bool accepted = true;
  for (const SearchOptions& options : {
           SearchOptions{.k = 3},
           {.k = 1, .target_recall = 0.999},
           {.k = 10, .queue_size = 20, .estimate_distances = true},
           {.k = 1, .queue_size = 1, .eligible = admitting(~std::uint64_t{1})},
           {.k = 2, .queue_size = 2, .eligible = admitting(0x0101)},
       }) {
    const bool estimates = options.estimate_distances && !data.ids.empty();
    const std::optional<Effort> effort =
        !data.has_graph() ? CodeScan::EffortWithoutGraph(options)
        : options.queue_size > 0
            ? data.efforts.ForQueueSize(estimates, options.k, options.queue_size)
            : data.efforts.ForRecall(estimates, options.k, options.target_recall);
    if (!effort) continue;
    const Result<QueryResult> result = SearchHere(data, query, options, *effort);
    accepted &= Accepted(result.status());
    Require(!result.ok() || result->hits.size() <= options.k, "there are at most k hits");
  }
  return accepted;
}

bool ScanRows(const Segment& segment, std::span<const float> query) {
  const SegmentInfo& info = segment.info();
  const std::size_t vector_bytes = info.space.vector_bytes();
  constexpr std::size_t kHits = 5;
  BruteForce exact(info.space, query, kHits);
  std::uint64_t rows = 0;
  std::vector<std::byte> last(vector_bytes);
  const Status scanned = segment.Scan([&](std::uint32_t first, auto ids, auto vectors) {
    Require(first == rows && vectors.size() == ids.size() * vector_bytes, "rows come in order");
    for (std::size_t i = 0; i < ids.size(); ++i) exact.Add(ids[i], &vectors[i * vector_bytes]);
    rows += ids.size();
    RETURN_IF_ERROR(segment.ReadVector(rows - 1, last));
    Require(std::ranges::equal(last, vectors.last(vector_bytes)), "a row reads as it scans");
    return Status();
  });
  if (!Accepted(scanned)) return false;
  Require(rows == info.rows && exact.Finish().at(0).size() == std::min(kHits, rows),
          "a scan sees every row");
  return true;
}

bool RunSegment(std::string_view input) {
  static const int descriptor = memfd_create("segment", MFD_CLOEXEC);
  const std::string bytes = WithChecksums(input);
  Require(ftruncate(descriptor, 0) == 0 &&
              pwrite(descriptor, bytes.data(), bytes.size(), 0) == std::ssize(bytes),
          "the file was written");
  const auto opened = Segment::Open(fmt::format("/proc/self/fd/{}", descriptor));
  if (!Accepted(opened.status())) return false;
  const Segment& segment = **opened;
  std::vector<float> query(segment.info().space.dimension);
  std::iota(query.begin(), query.end(), 1.0F);
  bool accepted = Accepted(segment.Verify());
  accepted &= ScanRows(segment, query);
  if (segment.data().has_codes()) accepted &= SearchCodes(segment.data(), query);
  return accepted;
}

std::string SeedSegment(const Space& space, std::size_t count, BuildTuning tuning,
                        GraphSource graph = GraphSource::kNew) {
  const test::TempDir folder;
  std::vector<std::int64_t> ids(count);
  std::iota(ids.begin(), ids.end(), -3);
  std::vector<std::byte> vectors(count * space.vector_bytes());
  RequireOk(FromFloats(space, test::MakeVectors(space, count, 1), 0, vectors.data()));
  RowFile rows = ValueOf(RowFile::Create({folder.path()}, space));
  RequireOk(rows.Append(ids, vectors));
  tuning.max_scanned_rows = 8;
  tuning.degree = 8;
  RequireOk(BuildSegment(
      rows, {.budget = {.bytes = count * 48}, .threads = 1, .tuning = tuning, .graph = graph},
      folder / "seed"));
  return ValueOf(ReadSmallFile(folder / "seed")).erase(sizeof(SegmentHeader), kHeaderPadding);
}

std::vector<std::string> SegmentSeeds() {
  using enum QuantizerKind;
  return {
      SeedSegment({3, ElementType::kFloat16}, 5, {}),
      SeedSegment({8}, 100, {.quantizer = kRotated}),
      SeedSegment({8}, 400, {.quantizer = kRotated, .clusters = true}),
      SeedSegment({8}, 40, {.quantizer = kRotated}, GraphSource::kNone),
      SeedSegment({40, ElementType::kInt8, Metric::kCosine}, 64,
                  {.cache = CachePolicy::kNone, .quantizer = kRotated}),
      SeedSegment({2, ElementType::kFloat32, Metric::kInnerProduct}, 300,
                  {.layout = Layout::kSeparated, .quantizer = kProduct}),
      SeedSegment(
          {8, ElementType::kUint8}, 64,
          {.layout = Layout::kFlat, .cache = CachePolicy::kWholeVertices, .quantizer = kRotated}),
  };
}

}  // namespace

const Target targets::segment = {RunSegment, SegmentSeeds};

}  // namespace gorgeous::fuzz
